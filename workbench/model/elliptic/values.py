"""The formulas of an elliptic problem as numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.elliptic.structure import INFINITY, Bounds, EllipticStructure
from workbench.model.formulas.formula import Formula
from workbench.model.snapshot import Snapshot

LARGEST = 1e50  # data are squared and multiplied


@dataclass(frozen=True, kw_only=True, repr=False)
class EllipticValues(EllipticStructure, Snapshot):
    @property
    def alpha(self) -> float:
        return self.constants["alpha"]

    @property
    def components(self) -> int:
        return len(self.target)

    @property
    def sparsity(self) -> float:
        return self.constants["sparsity"] if self.sparse else 0.0

    @property
    def tracking_weights(self) -> tuple[float, float]:
        """Of the distance from the target: over the horizon, and at its end."""
        running, final = (
            (self.time.running_weight, self.time.final_weight) if self.time else (None, None)
        )
        return self.number(running) if running else 1.0, self.number(final) if final else 0.0

    def ellipsoid(self) -> tuple[np.ndarray, np.ndarray]:
        """B and b as numbers."""
        matrix = [[self.finite(entry, "control.B") for entry in row] for row in self.B]
        shift = [self.finite(entry, "control.b") for entry in self.b]
        size = self.components
        return np.array(matrix or np.eye(size)), np.array(shift or np.zeros(size))

    def evaluated(self, formula: Formula, x: np.ndarray, **names: Any) -> Any:
        """A formula at the points x, of shape (dim, ...), whatever its values."""
        known = {INFINITY: np.inf, **self.constants, **dict(zip("xyz", x)), **names}
        with np.errstate(all="ignore"):
            return formula.evaluate(known, self.numpy_functions)

    def at(
        self,
        formula: Formula,
        x: np.ndarray,
        place: str,
        t: np.ndarray | None = None,
        infinite: float = 0.0,
    ) -> np.ndarray:
        """A formula at points, and times that broadcast with them. It is finite, or `infinite`."""
        value = self.evaluated(formula, x, **({} if t is None else {"t": t}))
        shape = np.broadcast_shapes(x.shape[1:], () if t is None else t.shape)
        good = np.abs(value) < LARGEST
        if not np.all(good) and not np.all(good := good | (value == infinite)):
            where = position(x, t, ~np.broadcast_to(good, shape))
            raise ProblemError(
                f"{shown(formula.text)} is undefined or beyond {LARGEST:g} at {where}.", place
            )
        return np.broadcast_to(np.asarray(value, dtype=float), shape)

    def bounds_at(
        self, bounds: Bounds, x: np.ndarray, place: str, t: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bounds, each with a row for each formula."""
        lower, upper = (
            np.array([self.at(f, x, f"{place}.{key}", t, absent) for f in side] or absent, ndmin=2)
            for key, side, absent in (("min", bounds.min, -np.inf), ("max", bounds.max, np.inf))
        )
        if (crossed := np.asarray((lower > upper).any(axis=0))).any():
            raise ProblemError(f"min is above max at {position(x, t, crossed)}.", place)
        return lower, upper

    def diffusion_at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The diffusion matrix (k, k, ...) and its least eigenvalue, which must be positive."""
        place = "operator.diffusion"
        matrix = np.array([[self.at(f, x, place) for f in row] for row in self.operator.diffusion])
        least = matrix[0, 0]
        if len(matrix) > 1:
            stacked = np.moveaxis(matrix + matrix.swapaxes(0, 1), (0, 1), (-2, -1)) / 2
            least = np.linalg.eigvalsh(stacked)[..., 0]
        if least.min() <= 0:
            raise ProblemError(
                f"The diffusion must be positive everywhere, but falls to {least.min():.4g}.", place
            )
        return matrix, least


def position(x: np.ndarray, t: np.ndarray | None, chosen: np.ndarray) -> str:
    """The first chosen point, for a message."""
    first = chosen.argmax()
    where = ", ".join(f"{np.broadcast_to(axis, chosen.shape).flat[first]:.4g}" for axis in x)
    when = "" if t is None else f", t = {np.broadcast_to(t, chosen.shape).flat[first]:.4g}"
    return f"({where}){when}"
