"""A CasADi function as a list of NumPy operations, each over many points at once.

CasADi's own interpreter takes the points one by one. From about a hundred points on, this is
faster, and what depends on the constants alone is computed only once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from operator import itemgetter

import casadi as ca
import numpy as np

_CHUNK = 2048  # points whose intermediate values stay in the processor's cache


def _mask(condition: np.ndarray, out: np.ndarray) -> None:
    """All bits set where the condition holds. A product with 0 or 1 would let NaN through."""
    np.negative(condition != 0, out, dtype=np.int64)


_NAMES = {
    "ADD": "add", "SUB": "subtract", "MUL": "multiply", "DIV": "divide", "NEG": "negative",
    "INV": "reciprocal", "SQ": "square", "SQRT": "sqrt", "POW": "power", "CONSTPOW": "power",
    "EXP": "exp", "LOG": "log", "SIN": "sin", "COS": "cos", "TAN": "tan", "ASIN": "arcsin",
    "ACOS": "arccos", "ATAN": "arctan", "ATAN2": "arctan2", "SINH": "sinh", "COSH": "cosh",
    "TANH": "tanh", "ASINH": "arcsinh", "ACOSH": "arccosh", "ATANH": "arctanh", "FABS": "abs",
    "SIGN": "sign", "FMIN": "fmin", "FMAX": "fmax", "LT": "less", "LE": "less_equal",
    "EQ": "equal", "NE": "not_equal", "NOT": "logical_not", "AND": "logical_and",
    "OR": "logical_or",
}  # fmt: skip
_OPERATIONS: dict[int, Callable] = {
    **{getattr(ca, f"OP_{code}"): getattr(np, name) for code, name in _NAMES.items()},
    ca.OP_TWICE: np.add,
    ca.OP_IF_ELSE_ZERO: np.bitwise_and,
}


Step = tuple[Callable, itemgetter]  # an operation, and what picks its operands and its result


class Program:
    """Steps on numbered operands: the columns of inputs and outputs, registers, then scalars.

    Negative numbers count from the end of `bits`, whose entries are a mask (None), or the number of
    an operand that is read as integers.
    """

    def __init__(self, function: ca.Function) -> None:
        sizes = [function.nnz_in(index) for index in range(function.n_in())]
        sizes += [function.nnz_out(index) for index in range(function.n_out())]
        self.scalars = [0.0] * sizes.pop(function.n_in() - 1)  # the common input comes first
        self.registers = function.sz_w()
        self.once: list[Step] = []
        self.steps: list[Step] = []
        self.bits: list[int | None] = []
        starts = [0, *accumulate(sizes)]
        self._first_scalar = starts[-1] + self.registers
        self._masks: dict[int, int] = {}
        self._views: dict[int, int] = {}
        self._translate(function, starts)

    def _translate(self, function: ca.Function, starts: list[int]) -> None:
        """A value is named after the instruction that makes it."""
        common = function.n_in() - 1
        held: dict[int, int] = {}
        operands: dict[int, int] = {}
        operations, outputs = [], []
        for value in range(function.n_instructions()):
            code, targets = function.instruction_id(value), function.instruction_output(value)
            if code == ca.OP_CONST:
                operands[value] = self._scalar(function.instruction_constant(value))
            elif code == ca.OP_INPUT:
                index, entry = function.instruction_input(value)
                operands[value] = entry + (self._first_scalar if index == common else starts[index])
            else:
                sources = [held[register] for register in function.instruction_input(value)]
                if code == ca.OP_OUTPUT:
                    outputs.append((sources[0], starts[common + targets[0]] + targets[1]))
                    continue
                operations.append((code, sources, value, starts[-1] + targets[0]))
            held[targets[0]] = value
        in_place = dict(outputs)  # a value that is an output is made where it belongs
        for code, sources, value, register in operations:
            arguments = [operands[source] for source in sources] * (1 + (code == ca.OP_TWICE))
            steady = min(arguments) >= self._first_scalar
            operands[value] = self._scalar(0.0) if steady else in_place.get(value, register)
            arguments.append(operands[value])
            if code == ca.OP_IF_ELSE_ZERO:
                arguments = [self._mask(sources[0], arguments[0]), *map(self._view, arguments[1:])]
            (self.once if steady else self.steps).append(
                (_OPERATIONS[code], itemgetter(*arguments))
            )
        for value, column in outputs:
            if (operand := operands[value]) != column:
                steps = self.once if operand >= self._first_scalar else self.steps
                steps.append((np.positive, itemgetter(operand, column)))

    def _scalar(self, literal: float) -> int:
        self.scalars.append(literal)
        return self._first_scalar + len(self.scalars) - 1

    def _mask(self, condition: int, operand: int) -> int:
        if condition not in self._masks:
            if operand >= self._first_scalar:
                self._masks[condition], steps = self._view(self._scalar(0.0)), self.once
            else:
                self.bits.append(None)
                self._masks[condition], steps = -len(self.bits), self.steps
            steps.append((_mask, itemgetter(operand, self._masks[condition])))
        return self._masks[condition]

    def _view(self, operand: int) -> int:
        if operand not in self._views:
            self.bits.append(operand)
            self._views[operand] = -len(self.bits)
        return self._views[operand]


@lru_cache(maxsize=256)
def program_of(function: ca.Function) -> Program | None:
    """None if the function holds an operation that NumPy lacks."""
    try:
        return Program(function)
    except KeyError:
        return None


class Tape:
    """A program tied to arrays with one row for each point. The last input is common to all.

    It works in the arrays' own columns, so it is quickest if they are in Fortran order.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        program: Program,
        count: int,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
    ) -> None:
        numbers = np.array(program.scalars)
        numbers[: len(inputs[-1])] = inputs[-1]
        scalars = [numbers[index, ...] for index in range(len(numbers))]
        chunks = -(-count // _CHUNK)
        width = -(-count // chunks)
        registers = np.empty((program.registers, width))
        tables = [array.reshape(count, -1).T for array in (*inputs[:-1], *outputs)]
        self._steps: list[tuple[Callable, tuple]] = []
        for chunk in range(chunks):
            start = min(chunk * width, count - width)
            operands = [row for table in tables for row in table[:, start : start + width]]
            operands += [*registers, *scalars]
            operands += [
                np.empty(width, np.int64) if operand is None else operands[operand].view(np.int64)
                for operand in reversed(program.bits)
            ]
            for operation, pick in program.once:
                operation(*pick(operands))
            self._steps += [(operation, pick(operands)) for operation, pick in program.steps]

    @np.errstate(all="ignore")
    def run(self) -> None:
        for operation, arguments in self._steps:
            operation(*arguments)
