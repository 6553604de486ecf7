"""A CasADi function as NumPy operations on the rows of one table, with a column for each point.

A call to NumPy costs as much as a thousand multiplications, so operations of one kind that do not
depend on each other form one batch.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, chain, count
from typing import NamedTuple

import casadi as ca
import numpy as np

from workbench.model.data.lookups import PREFIX, Interpolant


def _mask(condition: np.ndarray, out: np.ndarray) -> None:
    """All bits set where the condition holds. A product with 0 or 1 would let NaN through."""
    np.negative(condition != 0, out.view(np.int64), dtype=np.int64)


def _masked(mask: np.ndarray, value: np.ndarray, out: np.ndarray) -> None:
    np.bitwise_and(mask.view(np.int64), value.view(np.int64), out.view(np.int64))


_NAMES = {
    "ADD": "add", "SUB": "subtract", "MUL": "multiply", "DIV": "divide", "SQRT": "sqrt",
    "POW": "power", "CONSTPOW": "power", "EXP": "exp", "LOG": "log", "SIN": "sin", "COS": "cos",
    "TAN": "tan", "ASIN": "arcsin", "ACOS": "arccos", "ATAN": "arctan", "ATAN2": "arctan2",
    "SINH": "sinh", "COSH": "cosh", "TANH": "tanh", "ASINH": "arcsinh", "ACOSH": "arccosh",
    "ATANH": "arctanh", "FABS": "abs", "SIGN": "sign", "FMIN": "fmin", "FMAX": "fmax", "LT": "less",
    "LE": "less_equal", "EQ": "equal", "NE": "not_equal", "NOT": "logical_not",
    "AND": "logical_and", "OR": "logical_or", "FLOOR": "floor",
    # These join larger batches as operations on two values.
    "SQ": "multiply", "TWICE": "add", "NEG": "multiply", "INV": "divide",
}  # fmt: skip
_OPERATIONS: dict[int, Callable] = {
    **{getattr(ca, f"OP_{code}"): getattr(np, name) for code, name in _NAMES.items()},
    ca.OP_IF_ELSE_ZERO: _masked,
}
_FIRST_OPERANDS = {ca.OP_NEG: -1.0, ca.OP_INV: 1.0}

Operations = dict[int, tuple[Callable, list[int]]]  # for each value: how it is made, and from which


class Batch(NamedTuple):
    operation: Callable
    sources: np.ndarray  # rows, as (operand, member)
    target: slice


class _Graph:
    """A function's values, numbered so that the inputs come first and each follows its sources."""

    def __init__(self, function: ca.Function) -> None:
        sizes = [function.nnz_in(index) for index in range(function.n_in())]
        self.starts = [0, *accumulate(sizes)]
        self.literals: dict[float, int] = {}
        self.operations: Operations = {}
        self._numbers = count(self.starts[-1])
        self._known: dict[tuple, int] = {}
        self.outputs = [[0] * function.nnz_out(index) for index in range(function.n_out())]
        held: dict[int, int] = {}  # the value in each of CasADi's registers
        nodes: list[ca.SX] = []
        for step in range(function.n_instructions()):
            code, targets = function.instruction_id(step), function.instruction_output(step)
            if code == ca.OP_CONST:
                held[targets[0]] = self._literal(function.instruction_constant(step))
                continue
            sources = function.instruction_input(step)
            if code == ca.OP_INPUT:
                held[targets[0]] = self.starts[sources[0]] + sources[1]
            elif code == ca.OP_OUTPUT:
                self.outputs[targets[0]][targets[1]] = held[sources[0]]
            elif code == ca.OP_CALL:
                nodes = nodes or ca.vertsplit(function.instructions_sx())
                name = nodes[step].which_function().name()
                held.update(
                    self._looked_up(name, [held[register] for register in sources], targets)
                )
            else:
                operands = [held[register] for register in sources]
                if code in _FIRST_OPERANDS:
                    operands.insert(0, self._literal(_FIRST_OPERANDS[code]))
                elif code in (ca.OP_SQ, ca.OP_TWICE):
                    operands *= 2
                elif code == ca.OP_IF_ELSE_ZERO:
                    operands[0] = self._made(_mask, operands[:1])
                held[targets[0]] = self._made(_OPERATIONS[code], operands)

    def _looked_up(self, name: str, operands: list[int], targets: list[int]) -> dict[int, int]:
        """A longer name is that of a derivative, and the choice of a piece has none."""
        used = [(index, target) for index, target in enumerate(targets) if target >= 0]
        lookup = Interpolant.by_name[name[name.find(PREFIX) :]]
        if name.startswith(PREFIX):
            return {
                target: self._made(lookup.operations[index], operands) for index, target in used
            }
        return {target: self._literal(0.0) for _, target in used}

    def _made(self, operation: Callable, operands: list[int]) -> int:
        """An operation that has been made before is not made again."""
        value = self._known.setdefault((operation, *operands), next(self._numbers))
        self.operations[value] = operation, operands
        return value

    def _literal(self, number: float) -> int:
        return self.literals.setdefault(number, next(self._numbers))

    def stages(self, early_outputs: int) -> list[Operations]:
        """What needs only the last input, what the early outputs need besides, and the rest."""
        steady = {*range(*self.starts[-2:]), *self.literals.values()}
        early = set(chain(*self.outputs[:early_outputs]))
        for value, (_, operands) in reversed(self.operations.items()):
            if value in early:
                early.update(operands)
        stages: list[Operations] = [{}, {}, {}]
        for value, made in self.operations.items():
            if steady.issuperset(made[1]):
                steady.add(value)
            stages[0 if value in steady else 1 if value in early else 2][value] = made
        return stages


def _batched(operations: Operations) -> Iterator[list[int]]:
    """Next comes all that is ready of the kind that holds up the longest chain of operations."""
    heights, waiting = dict.fromkeys(operations, 1), dict.fromkeys(operations, 0)
    users = defaultdict(list)
    for value, (_, operands) in reversed(operations.items()):
        for operand in operands:
            if operand in operations:
                heights[operand] = max(heights[operand], heights[value] + 1)
                users[operand].append(value)
                waiting[value] += 1
    ready: dict[Callable, list[int]] = defaultdict(list)
    urgency: dict[Callable, int] = defaultdict(int)
    freed = [value for value, count in waiting.items() if not count]
    while freed or ready:
        for value in freed:
            kind = operations[value][0]
            ready[kind].append(value)
            urgency[kind] = max(urgency[kind], heights[value])
        kind = max(urgency, key=urgency.__getitem__)
        del urgency[kind]
        batch, freed = ready.pop(kind), []
        yield batch
        for value in batch:
            for user in users[value]:
                waiting[user] -= 1
                if not waiting[user]:
                    freed.append(user)


class Program:
    """Batches in three stages: once for each set of constants, then early, then late.

    The table's first rows hold the inputs, then the literals. The function's last input is the
    constants. No stage overwrites what a later one reads, so each can be run again.
    """

    def __init__(self, function: ca.Function, late_outputs: int = 0) -> None:
        graph = _Graph(function)
        self.starts, self.literals = graph.starts, np.array(list(graph.literals))
        self.early_outputs = function.n_out() - late_outputs
        given = [*range(graph.starts[-1]), *graph.literals.values()]
        self._rows = {value: row for row, value in enumerate(given)}
        self._taken = bytearray(b"\1" * len(given))
        stages = graph.stages(self.early_outputs)
        self.stages = [
            self._placed(stage, [*graph.outputs, *_operands(stages[number + 1 :])])
            for number, stage in enumerate(stages)
        ]
        self.height = len(self._taken)
        self.most_operands = max((batch.sources.size for batch in chain(*self.stages)), default=0)
        self.outputs = [self._rows_of(values) for values in graph.outputs]

    def _rows_of(self, values: Sequence[int]) -> np.ndarray:
        return np.fromiter(map(self._rows.__getitem__, values), np.intp, len(values))

    def _placed(self, operations: Operations, needed_later: list[list[int]]) -> list[Batch]:
        """Give each batch the first free run of rows, so that the table stays in the cache."""
        groups, kept = list(_batched(operations)), set(chain(*needed_later))
        read = [list(chain(*zip(*(operations[value][1] for value in group)))) for group in groups]
        last_read = {value: number for number, values in enumerate(read) for value in values}
        batches, taken = [], self._taken
        for number, (group, values) in enumerate(zip(groups, read)):
            sources = self._rows_of(values).reshape(-1, len(group))
            if (first := taken.find(bytes(len(group)))) < 0:
                first = len(taken.rstrip(b"\0"))
            target = slice(first, first + len(group))
            taken[target] = b"\1" * len(group)
            self._rows.update(zip(group, range(target.start, target.stop)))
            for value in values:
                if last_read[value] == number and value in operations and value not in kept:
                    taken[self._rows[value]] = 0
            batches.append(Batch(operations[group[0]][0], sources, target))
        return batches


def _operands(stages: Sequence[Operations]) -> list[list[int]]:
    return [operands for stage in stages for _, operands in stage.values()]


@lru_cache(maxsize=256)
def program_of(function: ca.Function, late_outputs: int) -> Program | None:
    """None if the function holds an operation that NumPy lacks."""
    try:
        return Program(function, late_outputs)
    except KeyError:
        return None
