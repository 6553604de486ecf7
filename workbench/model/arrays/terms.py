"""Arrays whose entries are trees of formulas, and their algebra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.errors import ProblemError
from workbench.model import fields, limits
from workbench.model.formulas.syntax import Node


@dataclass(frozen=True, slots=True)
class Term:
    node: Node
    size: int = 1  # its numbers, names and operations

    def equals(self, number: float) -> bool:
        return self.node.kind == "number" and self.node.value == number


def number(value: float) -> Term:
    plain = Node("number", abs(float(value)))
    return Term(Node("negative", None, (plain,)), 2) if value < 0 else Term(plain)


ZERO, ONE = number(0), number(1)


def named(name: str) -> Term:
    return Term(Node("name", name))


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """As a formula writes them: x[0], or A[0, 1]."""
    return [f"{name}{list(index)}" for index in np.ndindex(shape)] if shape else [name]


def array_of(terms: Sequence[Term], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty(len(terms), dtype=object)
    array[:] = terms
    return array.reshape(shape)


def scalar(term: Term) -> np.ndarray:
    return array_of([term], ())


def described(shape: tuple[int, ...]) -> str:
    if len(shape) == 2:
        return f"a {shape[0]} × {shape[1]} matrix"
    return f"a vector of {shape[0]}" if shape else "a number"


class Algebra:
    """Makes terms, and counts them, so that a short formula cannot unfold without end."""

    def __init__(self) -> None:
        self._work = 0

    def spend(self, operations: int) -> None:
        self._work += operations
        fields.at_most(self._work, limits.ARRAY_WORK, "operations on entries up to here", "")

    def term(self, like: Node, children: Sequence[Term]) -> Term:
        """The operation of `like` on these terms."""
        self.spend(len(children))
        size = 1 + sum(child.size for child in children)
        fields.at_most(size, limits.TOTAL_SIZE, "terms in one entry, once it is written out", "")
        return Term(like._replace(children=tuple(child.node for child in children)), size)

    def total(self, terms: Sequence[Term]) -> Term:
        terms = [term for term in terms if not term.equals(0)]
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        return self.term(Node("sum", ("+",) * (len(terms) - 1)), terms)

    def difference(self, first: Term, second: Term) -> Term:
        if second.equals(0):
            return first
        if first.equals(0):
            return self.term(Node("negative"), [second])
        return self.term(Node("sum", ("-",)), [first, second])

    def product(self, first: Term, second: Term) -> Term:
        """Zeros vanish, which keeps the Newton matrix as sparse as the user's matrices."""
        if first.equals(0) or second.equals(1):
            return first
        if second.equals(0) or first.equals(1):
            return second
        return self.term(Node("product", ("*",)), [first, second])

    def quotient(self, first: Term, second: Term) -> Term:
        plain = first.equals(0) or second.equals(1)
        return first if plain else self.term(Node("product", ("/",)), [first, second])

    def inner(self, first: Sequence[Term], second: Sequence[Term]) -> Term:
        return self.total([self.product(a, b) for a, b in zip(first, second)])

    def each(self, like: Node, operands: Sequence[np.ndarray]) -> np.ndarray:
        """Entry by entry. A number goes with every entry of an array."""
        shapes = list(dict.fromkeys(operand.shape for operand in operands if operand.shape))
        if len(shapes) > 1:
            hint = " For a matrix product, write @." * (like.kind == "product")
            raise ProblemError(
                f"The sizes do not fit: {described(shapes[0])} and {described(shapes[1])}.{hint}"
            )
        columns = [array.flat for array in np.broadcast_arrays(*operands)]
        terms = [self.term(like, entries) for entries in zip(*columns)]
        return array_of(terms, shapes[0] if shapes else ())

    def matrix_product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """As NumPy's @, but a number counts as a vector of one."""
        left, right = np.atleast_1d(left), np.atleast_1d(right)
        if left.shape[-1] != len(right):
            raise ProblemError(
                f"The sizes do not fit for @: {described(left.shape)} and {described(right.shape)}."
            )
        rows, columns = left.reshape(-1, len(right)), right.reshape(len(right), -1).T
        self.spend(rows.size * len(columns) // 4)  # looking at a zero is quicker than a product
        terms = [self.inner(row, column) for row in rows.tolist() for column in columns.tolist()]
        return array_of(terms, left.shape[:-1] + right.shape[1:])

    def solved(
        self, matrix: np.ndarray, right: np.ndarray, keep: Callable[[Term], Term]
    ) -> np.ndarray:
        """Gaussian elimination. `keep` gives a name to each result that is used again.

        The pivots are the diagonal, as suits a mass matrix, but for entries that are written as 0.
        """
        count = len(matrix)
        self.spend(count**3 // 4)
        rows = np.column_stack([matrix, right]).tolist()

        def reduced(row: list[Term], column: int, upto: int) -> Term:
            above = [rows[k][column] for k in range(upto)]
            return keep(self.difference(row[column], self.inner(row[:upto], above)))

        for step in range(count):  # Crout's order, in which each entry is one formula
            for row in rows[step:]:
                row[step] = reduced(row, step, step)
            pivot = next((k for k in range(step, count) if not rows[k][step].equals(0)), None)
            if pivot is None:
                raise ProblemError("The matrix in solve(...) is singular.")
            rows[step], rows[pivot] = rows[pivot], rows[step]
            row = rows[step]
            for column in range(step + 1, len(row)):
                row[column] = keep(self.quotient(reduced(row, column, step), row[step]))
        for step in reversed(range(count)):
            row = rows[step]
            for column in range(count, len(row)):
                later = self.inner(row[step + 1 : count], [r[column] for r in rows[step + 1 :]])
                row[column] = keep(self.difference(row[column], later))
        return array_of([term for row in rows for term in row[count:]], right.shape)
