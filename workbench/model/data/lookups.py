"""How a table finds its piece, as a CasADi function and on arrays alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from weakref import WeakValueDictionary

import casadi as ca
import numpy as np

Operation = Callable[[np.ndarray, np.ndarray], None]  # it writes into its second argument
PREFIX, _NUMBERS = "lookup_", count()


class Interpolant:
    """A function of one number. `operations` gives each of its outputs for whole arrays."""

    by_name: WeakValueDictionary[str, Interpolant] = WeakValueDictionary()

    def __init__(self, x: np.ndarray, rows: np.ndarray, operations: Sequence[Operation]) -> None:
        name = f"{PREFIX}{next(_NUMBERS)}"
        self.function = ca.interpolant(name, "linear", [x], rows.ravel())
        self.operations, Interpolant.by_name[name] = operations, self


def position(knots: Sequence[float] | np.ndarray) -> Interpolant:
    """From x to a number whose whole part is that of its piece. It is found by bisection."""
    knots = np.asarray(knots, dtype=float)
    return Interpolant(knots, np.arange(1.0, len(knots) + 1), [partial(_search, knots)])


def rows_of(pieces: np.ndarray) -> Interpolant:
    """From the number of a piece to its row."""
    columns = [partial(_take, column) for column in pieces.T.copy()]
    return Interpolant(np.arange(len(pieces), dtype=float), pieces, columns)


def _search(knots: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.searchsorted(knots, x, side="right")


def _take(column: np.ndarray, index: np.ndarray, out: np.ndarray) -> None:
    column.take(index.astype(np.intp), out=out, mode="clip")
