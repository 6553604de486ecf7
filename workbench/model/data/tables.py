"""Lookup tables: functions of one or two arguments through measured points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from workbench.model.data import lookups

KINDS = ("spline", "monotone", "linear", "step")
# Of the data's range: how far a spline may leave the two values around it, and beside a plateau.
_SWING, _SWING_ON_PLATEAU = 0.3, 0.08


@dataclass(frozen=True, repr=False, kw_only=True)
class _Lookup:
    origin: str = field(default="", compare=False)  # the file, its columns and its rows
    doubts: tuple[str, ...] = field(default=(), compare=False)  # about how that file was read

    def __getstate__(self) -> dict[str, Any]:
        # Their names mean something in this process only.
        return {key: value for key, value in vars(self).items() if key != "_lookups"}


@dataclass(frozen=True, repr=False)
class Table(_Lookup):
    """A piecewise cubic through the points.

    The two smooth kinds go on as straight lines, and the other two hold their end values.
    The spline's curvature vanishes at both ends, so it is twice differentiable everywhere.
    """

    arguments: ClassVar[int] = 1

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    smooth: float = 0.0  # the width, in units of x, over which noise is averaged
    kind: str = "spline"

    @property
    def size(self) -> int:
        return len(self.x)

    @property
    def has_corners(self) -> bool:
        return self.kind in ("linear", "step")

    @cached_property
    def pieces(self) -> np.ndarray:
        """For each piece, the two outer ones included: its origin and four coefficients."""
        x, y = np.array(self.x), np.array(self.y)
        if self.smooth:
            from workbench.model.data.smoothing import smoothed  # SciPy is slow to import

            y = smoothed(x, y, self.smooth)
        if self.has_corners:
            return _straight_pieces(x, y, sloped=self.kind == "linear")
        return np.column_stack([np.r_[x[0], x], _cubic_pieces(x, y, self.kind)])

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The x at which the function jumps or bends, and whether it jumps there."""
        if not self.has_corners:
            return np.empty(0), np.empty(0, dtype=bool)
        origins, slopes, values = self.pieces[:, [0, 3, 4]].T
        reached = values[:-1] + slopes[:-1] * np.diff(origins)
        jumps = np.abs(values[1:] - reached) > 1e-12 * np.abs(values).max()
        bends = np.abs(np.diff(slopes)) > 1e-12 * np.abs(slopes).max()
        return origins[1:][jumps | bends], jumps[jumps | bends]

    def __call__(self, x: Any) -> Any:
        origin, *coefficients = np.moveaxis(self.pieces[_piece(self.pieces[1:, 0], x)], -1, 0)
        return _cubic(x - origin, coefficients)

    def symbolic(self, x: Any) -> ca.SX:
        """The same function of a CasADi symbol."""
        x, (position, piece) = ca.SX(x), (own.function for own in self._lookups)
        index = _symbolic_piece(position, x, len(self.pieces))
        if self.has_corners:  # just before a jump, the position may round up to it
            index = ca.fmax(index - (x < piece(index)[0]), 0)
        origin, *coefficients = ca.vertsplit(piece(index))
        return _cubic(x - origin, coefficients)

    @cached_property
    def zigzag(self) -> Table | None:
        """A continuous function that changes its sign at each jump, if there is one."""
        if not (jumps := self.corners[0][self.corners[1]]).size:
            return None
        reach = self.x[-1] - self.x[0]
        turns = np.r_[jumps[0] - reach, (jumps[1:] + jumps[:-1]) / 2, jumps[-1] + reach]
        heights = np.r_[reach, np.diff(jumps) / 2, reach] * (-1) ** np.arange(len(turns))
        x, y = np.r_[turns, jumps], np.r_[heights, 0 * jumps]
        return Table(f"{self.name} jumps", tuple(np.sort(x)), tuple(y[x.argsort()]), kind="linear")

    @cached_property
    def _lookups(self) -> tuple[lookups.Interpolant, ...]:
        return lookups.position(self.pieces[1:, 0]), lookups.rows_of(self.pieces)

    @property
    def source(self) -> dict[str, Any]:
        """What a problem file holds."""
        source: dict[str, Any] = {"x": list(self.x), "y": list(self.y)}
        source |= {"kind": self.kind} if self.kind != "spline" else {}
        return source | {"smooth": self.smooth} if self.smooth else source

    @property
    def summary(self) -> str:
        points = f"{self.size:,} points, with {_extent('x', self.x)} and {_extent('y', self.y)}."
        return f"{points} {self.origin}".strip()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        if self.kind != "spline" or self.smooth or not (spread := np.ptp(self.y)):
            return self.doubts
        x, y = np.array(self.x), np.array(self.y)
        curve = self(x[:-1] + np.linspace(0.1, 0.9, 9)[:, None] * np.diff(x))
        swing = np.maximum(curve - np.maximum(y[:-1], y[1:]), np.minimum(y[:-1], y[1:]) - curve)
        level = np.pad(np.diff(y) == 0, 1)
        plateau = level[1:-1] & (level[:-2] | level[2:])
        excess = swing.max(axis=0) / np.where(plateau, _SWING_ON_PLATEAU, _SWING) / spread
        if excess.max() <= 1:
            return self.doubts
        return *self.doubts, (
            f"The spline of table {self.name} swings from about {min(curve.min(), y.min()):.4g} to "
            f"{max(curve.max(), y.max()):.4g}, with data from {y.min():.4g} to {y.max():.4g} and "
            f"the worst overshoot after x = {x[excess.argmax()]:.6g}; "
            'kind = "monotone", "linear" or "step" stays within the data.'
        )


@dataclass(frozen=True, repr=False)
class Surface(_Lookup):
    """The tensor product of natural splines through z[i][j] at x[i] and y[j]."""

    arguments: ClassVar[int] = 2

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    z: tuple[tuple[float, ...], ...]

    @property
    def size(self) -> int:
        return len(self.x) * len(self.y)

    @cached_property
    def pieces(self) -> np.ndarray:
        """For each piece, with those of y running fastest: two origins and 16 coefficients."""
        x, y = np.array(self.x), np.array(self.y)
        along_x = _cubic_pieces(x, np.array(self.z), "spline")  # as (piece, power, y)
        both = _cubic_pieces(y, np.moveaxis(along_x, 2, 0), "spline").transpose(2, 0, 3, 1)
        origins = np.stack(np.meshgrid(np.r_[x[0], x], np.r_[y[0], y], indexing="ij"), axis=2)
        return np.hstack([origins.reshape(-1, 2), both.reshape(-1, 16)])

    def __call__(self, x: Any, y: Any) -> Any:
        index = _piece(self.x, x) * (len(self.y) + 1) + _piece(self.y, y)
        return _bicubic(x, y, list(np.moveaxis(self.pieces[index], -1, 0)))

    def symbolic(self, x: Any, y: Any) -> ca.SX:
        along_x, along_y, piece = (own.function for own in self._lookups)
        x, y, count = ca.SX(x), ca.SX(y), len(self.y) + 1
        index = _symbolic_piece(along_x, x, len(self.x) + 1) * count
        return _bicubic(x, y, ca.vertsplit(piece(index + _symbolic_piece(along_y, y, count))))

    @cached_property
    def _lookups(self) -> tuple[lookups.Interpolant, ...]:
        return lookups.position(self.x), lookups.position(self.y), lookups.rows_of(self.pieces)

    @property
    def source(self) -> dict[str, Any]:
        return {"x": list(self.x), "y": list(self.y), "z": [list(row) for row in self.z]}

    @property
    def summary(self) -> str:
        extents = f"{_extent('x', self.x)}, {_extent('y', self.y)} and {_extent('z', self.z)}"
        return f"{len(self.x):,} × {len(self.y):,} points, with {extents}. {self.origin}".strip()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        x, y = (
            np.union1d(axis, np.convolve(axis, [0.5, 0.5], "valid")) for axis in (self.x, self.y)
        )
        values, low, high = self(x[:, None], y), np.min(self.z), np.max(self.z)
        if max(values.max() - high, low - values.min()) <= _SWING * (high - low) + 1e-9 * abs(high):
            return self.doubts
        return *self.doubts, (
            f"The spline of table {self.name} swings from {values.min():.4g} to "
            f"{values.max():.4g}, with data from {low:.4g} to {high:.4g}; it is the only kind "
            "with two arguments, so space the points more evenly."
        )


Lookup = Table | Surface


def _cubic_pieces(x: np.ndarray, y: np.ndarray, kind: str) -> np.ndarray:
    """Coefficients as (piece, falling power, further axes of y), with a line at either end."""
    from scipy import interpolate  # slow to import, and seldom needed

    if kind == "monotone":
        curve = interpolate.PchipInterpolator(x, y)
    else:
        curve = interpolate.CubicSpline(x, y, bc_type="natural")
    left, right = (np.stack([0 * y[i], 0 * y[i], curve(x[i], 1), y[i]])[None] for i in (0, -1))
    return np.concatenate([left, curve.c.swapaxes(0, 1), right])


def _straight_pieces(x: np.ndarray, y: np.ndarray, sloped: bool) -> np.ndarray:
    """Of a repeated x, the first point ends the piece before it and the last begins the next."""
    knots, firsts, counts = np.unique(x, return_index=True, return_counts=True)
    arriving, leaving = y[firsts], y[firsts + counts - 1]
    pieces = np.zeros((len(knots) + 1, 5))
    pieces[:, 0], pieces[:, 4] = np.r_[knots[0], knots], np.r_[y[0], leaving]
    pieces[1:-1, 3] = sloped * (arriving[1:] - leaving[:-1]) / np.diff(knots)
    return pieces


def _piece(knots: Any, x: Any) -> Any:
    return np.searchsorted(knots, x, side="right")


def _symbolic_piece(position: ca.Function, x: ca.SX, count: int) -> ca.SX:
    return ca.fmin(ca.fmax(ca.floor(position(x)), 0), count - 1)


def _cubic(offset: Any, coefficients: Sequence[Any]) -> Any:
    a, b, c, d = coefficients
    return ((a * offset + b) * offset + c) * offset + d


def _bicubic(x: Any, y: Any, piece: Sequence[Any]) -> Any:
    rows = [_cubic(y - piece[1], piece[start : start + 4]) for start in range(2, 18, 4)]
    return _cubic(x - piece[0], rows)


def _extent(name: str, values: Any) -> str:
    return f"{name} from {np.min(values):.6g} to {np.max(values):.6g}"
