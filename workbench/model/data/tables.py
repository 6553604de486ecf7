"""Lookup tables: smooth functions through measured points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields, limits
from workbench.model.constants import number
from workbench.model.data.sources import Files
from workbench.model.data.spreadsheet import Column, read_columns
from workbench.model.formulas.functions import ALIASES, ARITY


@dataclass(frozen=True, repr=False)
class Table:
    """The natural cubic spline through the points, continued by straight lines.

    Its curvature vanishes at both ends, so it is twice differentiable everywhere.
    """

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    smooth: float = 0.0  # the width, in units of x, over which noise is averaged

    @cached_property
    def pieces(self) -> np.ndarray:
        """For each piece, the two outer lines included: its origin and four coefficients."""
        from scipy import interpolate  # slow to import, and seldom needed

        x, y = np.array(self.x), np.array(self.y)
        if self.smooth:
            # This penalty on curvature acts like a kernel of width `smooth`.
            unit, width = (x - x[0]) / np.ptp(x), self.smooth / np.ptp(x)
            y = interpolate.make_smoothing_spline(unit, y, lam=len(x) * width**4)(unit)
        spline = interpolate.CubicSpline(x, y, bc_type="natural")
        left, right = ([x[i], 0, 0, spline(x[i], 1), y[i]] for i in (0, -1))
        return np.vstack([left, np.column_stack([x[:-1], spline.c.T]), right])

    def __call__(self, x: Any) -> Any:
        piece = self.pieces[np.searchsorted(self.pieces[1:, 0], x, side="right")]
        return _cubic(x, *np.moveaxis(piece, -1, 0))

    def symbolic(self, x: Any) -> ca.SX:
        """The same function of a CasADi symbol. The piece is found by bisection."""
        x, (position, piece) = ca.SX(x), self._lookups
        index = ca.fmin(ca.fmax(ca.floor(position(x)), 0), len(self.x))
        return _cubic(x, *ca.vertsplit(piece(index)))

    @cached_property
    def _lookups(self) -> tuple[ca.Function, ca.Function]:
        """From x to the number of its piece, plus a fraction; from that number to the piece."""
        numbers, tag = np.arange(len(self.pieces), dtype=float), self.name.encode().hex()
        return (
            ca.interpolant(f"position_{tag}", "linear", [self.x], numbers[1:]),
            ca.interpolant(f"piece_{tag}", "linear", [numbers], self.pieces.ravel()),
        )

    @property
    def source(self) -> dict[str, Any]:
        """What a problem file holds."""
        points = {"x": list(self.x), "y": list(self.y)}
        return points | {"smooth": self.smooth} if self.smooth else points


def _cubic(x: Any, origin: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    offset = x - origin
    return ((a * offset + b) * offset + c) * offset + d


def read_tables(entries: Mapping[str, Any], files: Files) -> tuple[Table, ...]:
    """The tables of a [tables] section whose names have been declared."""
    tables: list[Table] = []
    fields.at_most(len(entries), limits.TABLES, "tables", "tables")
    for name, entry in entries.items():
        with at(place := f"tables.{name}"):
            tables.append(_read_table(name, entry, place, files))
        total = sum(len(table.x) for table in tables)
        fields.at_most(total, limits.TABLE_POINTS, "points in the tables up to here", place)
    return tuple(tables)


def _read_table(name: str, entry: Any, place: str, files: Files) -> Table:
    if name in ARITY or name in ALIASES:
        raise ProblemError(f"{name} is a built-in function. Choose another name.")
    if "file" in (entry := fields.section(entry, place)):
        fields.section(entry, place, ("file", "x", "y", "decimal", "skip", "smooth"))
        x, y = _from_file(entry, place, files)
    else:
        fields.section(entry, place, ("x", "y", "file", "smooth"))
        x, y = (_numbers(entry.get(key), f"{place}.{key}") for key in "xy")
    if len(x) != len(y):
        raise ProblemError(f"There are {len(x)} values of x, but {len(y)} of y.")
    if len(x) < 2:
        raise ProblemError("A table needs at least 2 points.")
    points = sorted(zip(x, y))
    for (before, _), (after, _) in zip(points, points[1:]):
        if before == after:
            raise ProblemError(
                f"x = {after:.10g} appears twice. A function has one value for each x."
            )
    smooth = number(entry.get("smooth", 0), f"{place}.smooth")
    if smooth and not (0 < smooth <= max(x) - min(x) and len(x) >= 5):
        raise ProblemError(
            "Smoothing needs 5 points, and a width between 0 and the range of x.", f"{place}.smooth"
        )
    table = Table(name, tuple(p[0] for p in points), tuple(p[1] for p in points), smooth)
    try:
        with np.errstate(all="ignore"):
            if np.isfinite(table.pieces).all():
                return table
    except ValueError:
        pass
    raise ProblemError("No spline fits these points: rescale them, or smooth them less.")


def _numbers(values: Any, place: str) -> list[float]:
    if not isinstance(values, list | tuple | range) and np.ndim(values) != 1:
        raise ProblemError(
            'A table needs lists x = [...] and y = [...], or file = "data.csv".', place
        )
    fields.at_most(len(values), limits.TABLE_POINTS, "points", place)
    return [number(value, f"{place}[{index + 1}]") for index, value in enumerate(values)]


def _from_file(
    entry: Mapping[str, Any], place: str, files: Files
) -> tuple[list[float], list[float]]:
    name = fields.path(entry["file"], f"{place}.file")
    decimal = entry.get("decimal")
    if decimal not in (None, ".", ","):
        raise ProblemError(f'Expected "." or ",", not {shown(decimal)}.', f"{place}.decimal")
    skip = number(entry.get("skip", 0), f"{place}.skip")
    if not (skip.is_integer() and 0 <= skip <= limits.TABLE_POINTS):
        raise ProblemError(f"Expected a number of lines, not {skip:g}.", f"{place}.skip")
    x, y = (_column(entry.get(key), f"{place}.{key}") for key in "xy")
    data = files.read(name)
    try:
        return read_columns(data, x, y, decimal, int(skip))
    except ProblemError as error:
        raise ProblemError(f"{name}: {error.cause}") from None


def _column(value: Any, place: str) -> Column:
    if value is None or isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ProblemError(f"Expected a column's heading or its number, not {shown(value)}.", place)
