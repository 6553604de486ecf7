"""Lookup tables: smooth functions through measured points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from workbench.errors import ProblemError, at
from workbench.model import fields, limits
from workbench.model.constants import as_number, value_of
from workbench.model.formula import NUMPY_FUNCTIONS, finite
from workbench.model.functions import ALIASES, ARITY
from workbench.model.sources import Files


@dataclass(frozen=True, repr=False)
class Table:
    """The natural cubic spline through the points, continued by straight lines.

    Its curvature vanishes at both ends, so it is twice differentiable everywhere.
    """

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]

    @cached_property
    def _pieces(self) -> np.ndarray:
        """For each piece, the two outer lines included: its origin and four coefficients."""
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        spline = CubicSpline(self.x, self.y, bc_type="natural")
        left, right = ([self.x[i], 0, 0, spline(self.x[i], 1), self.y[i]] for i in (0, -1))
        return np.vstack([left, np.column_stack([self.x[:-1], spline.c.T]), right])

    def __call__(self, at: Any) -> Any:
        piece = self._pieces[np.searchsorted(self.x, at, side="right")]
        return _cubic(at, *np.moveaxis(piece, -1, 0))

    def symbolic(self, at: Any) -> ca.SX:
        """The same function of a CasADi symbol."""
        at = ca.SX(at)
        beyond = ca.vertcat(1, at >= ca.DM(self.x), 0)
        inside = beyond[:-1] - beyond[1:]
        return _cubic(at, *ca.vertsplit(ca.mtimes(ca.DM(self._pieces.T), inside)))

    @property
    def source(self) -> dict[str, Any]:
        """What a problem file holds."""
        return {"x": list(self.x), "y": list(self.y)}


def _cubic(at: Any, origin: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    offset = at - origin
    return ((a * offset + b) * offset + c) * offset + d


def read_tables(entries: Mapping[str, Any], files: Files) -> tuple[Table, ...]:
    """The tables of a [tables] section whose names have been declared."""
    fields.at_most(len(entries), limits.TABLES, "tables", "tables")
    return tuple(_read_table(name, entry, files) for name, entry in entries.items())


def _read_table(name: str, entry: Any, files: Files) -> Table:
    place = f"tables.{name}"
    with at(place):
        if name in ARITY or name in ALIASES:
            raise ProblemError(f"{name} is a built-in function. Choose another name.")
        fields.section(entry, place, ("x", "y"))
        x, y = (_numbers(entry.get(key), f"{place}.{key}") for key in "xy")
        return Table(name, tuple(x), tuple(y))


def _numbers(values: Any, place: str) -> list[float]:
    return [
        value_of(as_number(v, place), {}, NUMPY_FUNCTIONS) if isinstance(v, str) else finite(v)
        for v in values
    ]
