"""From a formula of vectors and matrices to one formula for each entry."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model import fields, limits
from workbench.model.arrays.terms import (
    ONE,
    ZERO,
    Algebra,
    Term,
    array_of,
    described,
    number,
    scalar,
)
from workbench.model.formulas.formula import Formula, part
from workbench.model.formulas.functions import ARITY, BRACKETS, NUMPY_FUNCTIONS
from workbench.model.formulas.syntax import Node, written, written_axes

# For each function: the numbers of axes that each argument may have.
_NUMBER, _VECTOR, _MATRIX, _ANY = (0,), (1,), (2,), (0, 1, 2)
FUNCTIONS = {
    **dict.fromkeys(("sum", "norm"), (_ANY,)),
    **dict.fromkeys(("dot", "cross"), (_VECTOR, _VECTOR)),
    **dict.fromkeys(("len", "diag"), ((1, 2),)),
    **dict.fromkeys(("eye", "zeros", "ones"), (_NUMBER,)),
    "transpose": (_MATRIX,),
    "linspace": (_NUMBER, _NUMBER, _NUMBER),
    "solve": (_MATRIX, (1, 2)),
}


class Expander:
    """`arrays` holds the entries of each name that is a vector or a matrix."""

    def __init__(
        self,
        algebra: Algebra,
        arrays: dict[str, np.ndarray],
        tables: Collection[str],
        define: Callable[[Term], Term] | None = None,
    ) -> None:
        """`define` makes a term a definition, and returns its name."""
        self._algebra, self.arrays, self._define = algebra, arrays, define
        self._functions = FUNCTIONS.keys() - set(tables)

    def is_needed(self, formula: Formula) -> bool:
        calls = formula.calls
        return BRACKETS in calls or not (
            calls.isdisjoint(self._functions) and formula.names.isdisjoint(self.arrays)
        )

    def entries(self, node: Node) -> np.ndarray:
        kind, value, children = node
        if kind == "name" and value in self.arrays:
            return self.arrays[value]
        if not children:
            return scalar(Term(node))
        if kind == "list":
            return self._listed(children)
        operands = [self.entries(child) for child in children]
        if kind == "index":
            return _indexed(operands[0], value, children[0])
        if kind == "call" and value in self._functions:
            return self._called(value, operands)
        if kind == "product" and "@" in value:
            result = operands[0]
            for sign, operand in zip(value, operands[1:]):
                if sign == "@":
                    result = self._algebra.matrix_product(result, operand)
                else:
                    result = self._algebra.each(Node(kind, (sign,)), [result, operand])
            return result
        return self._algebra.each(node, operands)

    def _listed(self, items: Sequence[Node]) -> np.ndarray:
        """Lists in a list are the rows of a matrix. Otherwise vectors and numbers are joined."""
        if all(item.kind == "list" for item in items):
            return stacked([self._joined(item.children) for item in items])
        if len(items) == 1:
            raise ProblemError("Use round brackets. Square ones hold a vector, as in [a, b].")
        return self._joined(items)

    def _joined(self, items: Sequence[Node]) -> np.ndarray:
        pieces = [self.entries(item) for item in items]
        self._algebra.spend(sum(piece.size for piece in pieces))
        return joined(pieces)

    def _called(self, name: str, arguments: list[np.ndarray]) -> np.ndarray:
        _check_arguments(name, arguments)
        algebra, first, last = self._algebra, arguments[0], arguments[-1]
        match name:
            case "sum":
                return scalar(algebra.total(list(first.flat)))
            case "norm":
                squares = algebra.each(Node("power"), [first, scalar(number(2))])
                return scalar(algebra.term(Node("call", "sqrt"), [algebra.total([*squares.flat])]))
            case "dot":
                return algebra.matrix_product(first, last)
            case "cross":
                return self._cross(first, last)
            case "len":
                return scalar(number(len(first)))
            case "transpose":
                return first.T
            case "diag" if first.ndim == 2:
                return first.diagonal()
            case "diag":
                return self._diagonal(list(first))
            case "eye":
                return self._diagonal([ONE] * _count(first))
            case "zeros" | "ones":
                return array_of([ONE if name == "ones" else ZERO] * _count(first), (-1,))
            case "linspace":
                shares = np.linspace(0, 1, _count(last))
                ends = [first.item(), arguments[1].item()]
                mixes = [algebra.inner([number(1 - s), number(s)], ends) for s in shares]
                return array_of(mixes, (-1,))
        return self._solved(first, last)

    def _diagonal(self, terms: list[Term]) -> np.ndarray:
        fields.at_most(len(terms) ** 2, limits.ARRAY_ENTRIES, "entries in this matrix", "")
        self._algebra.spend(len(terms) ** 2 // 100)
        matrix = np.full((len(terms),) * 2, ZERO)
        np.fill_diagonal(matrix, terms)
        return matrix

    def _cross(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """In the plane it is a number."""
        if not len(a) == len(b) in (2, 3):
            raise ProblemError(
                f"cross takes two vectors of 3 or of 2, not of {len(a)} and {len(b)}."
            )
        algebra, pairs = self._algebra, [(1, 2), (2, 0), (0, 1)][-1 if len(a) == 2 else 0 :]
        terms = [
            algebra.difference(algebra.product(a[i], b[j]), algebra.product(a[j], b[i]))
            for i, j in pairs
        ]
        return array_of(terms, (3,) if len(a) == 3 else ())

    def _solved(self, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        if matrix.shape != (len(right),) * 2:
            shapes = f"{described(matrix.shape)} and {described(right.shape)}"
            raise ProblemError(f"solve needs a square matrix that fits the rest, not {shapes}.")
        if (define := self._define) is None:
            raise ProblemError("solve(...) cannot stand here. Name it under [definitions].")
        return self._algebra.solved(matrix, right, lambda t: t if t.size <= 2 else define(t))


def joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Numbers and vectors, one after another."""
    if any(piece.ndim > 1 for piece in pieces):
        raise ProblemError("A vector is made of numbers and vectors, and cannot hold a matrix.")
    fields.at_most(sum(p.size for p in pieces), limits.ARRAY_ENTRIES, "entries in this vector", "")
    return np.concatenate([piece.ravel() for piece in pieces])


def stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    for index, row in enumerate(rows, 1):
        if row.shape != rows[0].shape or row.ndim != 1:
            sizes = f"row 1 is {described(rows[0].shape)} and row {index} {described(row.shape)}"
            raise ProblemError(f"A matrix has rows of one length, but {sizes}.")
    fields.at_most(len(rows) * len(rows[0]), limits.ARRAY_ENTRIES, "entries in this matrix", "")
    return np.array(rows)


def _check_arguments(name: str, arguments: Sequence[np.ndarray]) -> None:
    wanted = FUNCTIONS[name]
    if len(arguments) != len(wanted):
        takes = f"{len(wanted)} argument{'s' * (len(wanted) > 1)}"
        hint = " For a vector, write [a, b]." * (len(arguments) > len(wanted))
        raise ProblemError(f"{name} takes {takes}, not {len(arguments)}.{hint}")
    for argument, axes in zip(arguments, wanted):
        if argument.ndim not in axes:
            kinds = " or ".join(("a number", "a vector", "a matrix")[count] for count in axes)
            raise ProblemError(f"{name} needs {kinds} here, not {described(argument.shape)}.")


def _count(argument: np.ndarray) -> int:
    formula = part(argument.item().node)
    plain = not formula.names and formula.calls <= ARITY.keys() & NUMPY_FUNCTIONS.keys()
    with np.errstate(all="ignore"):
        value = float(formula.evaluate({}, NUMPY_FUNCTIONS)) if plain else math.nan
    if not (value.is_integer() and 1 <= value <= limits.UNKNOWNS):
        raise ProblemError(
            f"A size is a whole number from 1 to {limits.UNKNOWNS}, or len(x), not "
            f"{shown(formula.text)}."
        )
    return int(value)


def _indexed(array: np.ndarray, axes: tuple[Any, ...], base: Node) -> np.ndarray:
    name = written(base)[:60]
    whole = f"{name}[{written_axes(axes)}]"
    if len(axes) > array.ndim:
        hint = " Give it a size to make it a vector." * (not array.ndim)
        raise ProblemError(
            f"{whole} has too many indices: {name} is {described(array.shape)}.{hint}"
        )
    for axis, length in zip(axes, array.shape):
        ends = [end for end in axis[:2] if end] if isinstance(axis, tuple) else []
        beyond = any(abs(end) > length for end in ends)
        if beyond or (isinstance(axis, int) and not -length <= axis < length):
            raise ProblemError(f"{whole} is out of range: the entries run from 0 to {length - 1}.")
        if isinstance(axis, tuple) and (axis[2] == 0 or not range(length)[slice(*axis)]):
            raise ProblemError(f"{whole} is empty.")
    return array[(*(slice(*axis) if isinstance(axis, tuple) else axis for axis in axes), ...)]
