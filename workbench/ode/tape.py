"""A CasADi function as a list of NumPy operations, each over many points at once.

CasADi's own interpreter takes the points one by one. From a few hundred points on, this is two to
four times as fast, and what depends on the constants alone is computed only once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

_CHUNK = 2048  # points whose intermediate values stay in the processor's cache


def _if_else_zero(condition: np.ndarray, value: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.where(condition, value, 0.0)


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
    ca.OP_TWICE: lambda value, out: np.add(value, value, out),
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}


class Program(NamedTuple):
    """Values are numbered in the order of their making."""

    literals: list[tuple[int, float]]
    inputs: list[tuple[int, int, int]]  # value, argument, entry
    steps: list[tuple[Callable, list[int], int, int]]  # operation, operands, value, its register
    outputs: list[list[int]]


@lru_cache(maxsize=256)
def program_of(function: ca.Function) -> Program | None:
    """None if the function holds an operation that NumPy lacks."""
    program = Program([], [], [], [[0] * function.nnz_out(i) for i in range(function.n_out())])
    held: dict[int, int] = {}
    for value in range(function.n_instructions()):
        code, targets = function.instruction_id(value), function.instruction_output(value)
        if code == ca.OP_CONST:
            program.literals.append((value, function.instruction_constant(value)))
        elif code == ca.OP_INPUT:
            argument, entry = function.instruction_input(value)
            program.inputs.append((value, argument, entry))
        elif code == ca.OP_OUTPUT:
            program.outputs[targets[0]][targets[1]] = held[function.instruction_input(value)[0]]
            continue
        elif code in _OPERATIONS:
            operands = [held[register] for register in function.instruction_input(value)]
            program.steps.append((_OPERATIONS[code], operands, value, targets[0]))
        else:
            return None
        held[targets[0]] = value
    return program


class Tape:
    """A program tied to arrays with one row for each point. The last input is common to all."""

    def __init__(
        self,
        program: Program,
        count: int,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
    ) -> None:
        chunks = -(-count // _CHUNK)
        self._width = width = -(-count // chunks)
        self._starts = [min(chunk * width, count - width) for chunk in range(chunks)]
        self._inputs = [
            (array.reshape(count, -1), np.empty((array.size // count, width)))
            for array in inputs[:-1]
        ]
        self._outputs = [
            (array.reshape(count, -1), np.empty((len(values), width)))
            for array, values in zip(outputs, program.outputs)
        ]
        # A value that is an output is made in its place. Others share CasADi's registers.
        places = {
            value: row
            for values, (_, rows) in zip(program.outputs, self._outputs)
            for value, row in zip(values, rows)
        }
        arrays = {value: np.array(literal) for value, literal in program.literals}
        for value, argument, entry in program.inputs:
            common = argument == len(inputs) - 1
            arrays[value] = (
                np.array(inputs[-1][entry]) if common else self._inputs[argument][1][entry]
            )
        registers: dict[int, np.ndarray] = {}
        self._steps: list[tuple[Callable, tuple[Any, ...]]] = []
        for operation, operands, value, register in program.steps:
            arguments = [arrays[operand] for operand in operands]
            if not (arguments[0].ndim or arguments[-1].ndim):
                arrays[value] = np.empty(())
                with np.errstate(all="ignore"):
                    operation(*arguments, arrays[value])
                continue
            if value not in places and register not in registers:
                registers[register] = np.empty(width)
            arrays[value] = places[value] if value in places else registers[register]
            self._steps.append((operation, (*arguments, arrays[value])))
        for values, (_, rows) in zip(program.outputs, self._outputs):
            for value, row in zip(values, rows):
                if not arrays[value].ndim:
                    row[:] = arrays[value]
                elif not np.may_share_memory(row, arrays[value]):
                    self._steps.append((np.copyto, (row, arrays[value])))

    def run(self) -> None:
        with np.errstate(all="ignore"):
            for start in self._starts:
                chunk = slice(start, start + self._width)
                for array, rows in self._inputs:
                    rows[...] = array[chunk].T
                for operation, arguments in self._steps:
                    operation(*arguments)
                for array, rows in self._outputs:
                    array[chunk] = rows.T
