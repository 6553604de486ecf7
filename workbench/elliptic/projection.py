"""What a pointwise projection offers, and that onto an ellipsoid. Fields are (m, nodes)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

_SECULAR_STEPS = 60  # the iteration rises monotonically, and needs about 10


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product at each node."""
    return np.einsum("in,in->n", a, b)


class Projection(Protocol):
    """P(v) at every node. It is all that the Newton methods know of the control's limits."""

    @property
    def value(self) -> np.ndarray: ...

    @property
    def active(self) -> np.ndarray:
        """The nodes at which a bound holds the value back."""

    @property
    def kappa(self) -> np.ndarray:
        """The bound's multiplier, over α."""

    def derivative(self, dv: np.ndarray) -> np.ndarray:
        """P′(v) dv."""

    def mean_derivative(self) -> float:
        """The mean eigenvalue of P′ over all nodes."""


class Ellipsoid:
    """The set |Bu − b| ≤ 1. Along its principal axes it is |Σx| ≤ 1, with x = Vᵀ(u − B⁻¹b)."""

    def __init__(self, B: np.ndarray, b: np.ndarray) -> None:
        _, sigma, axes = np.linalg.svd(B)
        self.round = bool(sigma[0] - sigma[-1] <= 1e-15 * sigma[0])
        # A ball needs no rotation, and one curvature stands for all.
        self._axes = axes
        self.curvature = (sigma[:1] if self.round else sigma)[:, None] ** 2
        self.centre = np.linalg.solve(B, b)[:, None]
        self._centred = not b.any()

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """With one component, the set is an interval."""
        return self.centre - self.curvature**-0.5, self.centre + self.curvature**-0.5

    def to_axes(self, v: np.ndarray) -> np.ndarray:
        return v if self.round else self._axes @ v

    def from_axes(self, x: np.ndarray) -> np.ndarray:
        return x if self.round else self._axes.T @ x

    def offset(self, v: np.ndarray) -> np.ndarray:
        """Points relative to the centre, along the axes."""
        return self.to_axes(v if self._centred else v - self.centre)

    def point(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `offset`."""
        return self.from_axes(x) if self._centred else self.from_axes(x) + self.centre

    def project(self, v: np.ndarray) -> OnEllipsoid:
        """The nearest point of the set, at each node."""
        w = self.offset(v)
        if self.round:
            stretch = np.maximum(np.sqrt(self.curvature[0] * dot(w, w)), 1)
            kappa, shrink = (stretch - 1) / self.curvature[0], 1 / stretch[None]
        else:
            kappa = np.zeros(w.shape[1])
            outside = np.flatnonzero(dot(self.curvature * w, w) > 1)
            kappa[outside] = self._multiplier(w.take(outside, axis=1))
            shrink = 1 / (1 + kappa * self.curvature)
        return OnEllipsoid(self, shrink * w, kappa, shrink)

    def _multiplier(self, w: np.ndarray) -> np.ndarray:
        """The root κ of 1/|Σx| = 1, by Newton's method from below, where it is concave."""
        curvature = self.curvature
        squares = curvature * w**2
        kappa = np.maximum(
            (np.sqrt(squares.sum(axis=0)) - 1) / curvature.max(),
            ((np.sqrt(squares) - 1) / curvature).max(axis=0),
        )
        for _ in range(_SECULAR_STEPS):
            shrink = 1 / (1 + kappa * curvature)
            terms = squares * shrink**2
            length2 = terms.sum(axis=0)
            excess = np.sqrt(length2) - 1
            kappa += excess * length2 / dot(terms, curvature * shrink)
            if not (excess > 1e-13).any():
                break
        return np.maximum(kappa, 0)


@dataclass(frozen=True)
class OnEllipsoid:
    """P(v), where v − P(v) = κ Bᵀ(B P(v) − b) and κ ≥ 0."""

    ellipsoid: Ellipsoid
    x: np.ndarray  # P(v) as an offset
    kappa: np.ndarray
    shrink: np.ndarray  # the diagonal of E = (I + κΣ²)⁻¹

    @cached_property
    def value(self) -> np.ndarray:
        return self.ellipsoid.point(self.x)

    @cached_property
    def active(self) -> np.ndarray:
        return self.kappa > 0

    @cached_property
    def _normal(self) -> tuple[np.ndarray, np.ndarray]:
        """Eg/√(gᵀEg) and 1/√(gᵀEg) for g = Σ²x. Both are zero where the bound is not active."""
        g = self.ellipsoid.curvature * self.x
        normal = self.shrink * g
        scale = self.active / np.sqrt(dot(g, normal) + ~self.active)
        normal *= scale
        return normal, scale

    def derivative(self, dv: np.ndarray) -> np.ndarray:
        dw, normal = self.ellipsoid.to_axes(dv), self._normal[0]
        dx = self.shrink * dw
        dx -= normal * dot(normal, dw)
        return self.ellipsoid.from_axes(dx)

    def kappa_derivative(self, dv: np.ndarray) -> np.ndarray:
        """κ′(v) dv."""
        normal, scale = self._normal
        return scale * dot(normal, self.ellipsoid.to_axes(dv))

    def mean_derivative(self) -> float:
        normal = self._normal[0]
        return max(float(self.shrink.mean() - np.vdot(normal, normal) / normal.size), 0.0)
