"""The discrete problem and its dual.

With S = Λ⁻¹ and P the pointwise projection, the dual unknown z stands for y_d − y. It gives
p = S*z and u = P(p/α), and is optimal where r = z − y_d + Su vanishes. The duality gap is ½‖r‖².
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.elliptic.discretisation.data import region_shares, target_at
from workbench.elliptic.discretisation.meshing import space_of
from workbench.elliptic.projection import Ellipsoid, Projection, dot
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.status import Status


class Stop(Exception):
    """A method cannot go on."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message or status.advice


@dataclass(frozen=True)
class Point:
    """An admissible control with its state, and a dual point that certifies it."""

    alpha: float
    z: np.ndarray
    p: np.ndarray
    projection: Projection  # of p/α
    y: np.ndarray
    r: np.ndarray
    gap: float
    # The paper's method iterates β and y by themselves.
    own_beta: np.ndarray | None = None
    own_y: np.ndarray | None = None
    step_length: float = 0.0
    inner_steps: int = 0
    guessed: bool = False  # p is not S*z

    @property
    def beta(self) -> np.ndarray:
        return self.alpha * (1 + self.projection.kappa) if self.own_beta is None else self.own_beta


class Discrete:
    """A problem on a mesh."""

    def __init__(self, problem: EllipticSnapshot, n: int, refine: int = 0) -> None:
        self.alpha = problem.alpha
        self.space = space_of(problem, n, refine)
        self.mesh = self.space.mesh
        self.ellipsoid = Ellipsoid(*problem.ellipsoid())
        self.target = target_at(problem, self.mesh.nodes)
        self.goal = self.space.coordinates(self.target)
        self.shares = region_shares(problem, self.mesh)
        self.control_weights = self.restricted(self.mesh.weights)
        self.deadline = math.inf
        # The least admissible control moves the state too, if the ellipsoid misses the origin.
        least = self.ellipsoid.project(np.zeros((problem.components, 1))).value
        drift = 0.0
        if np.abs(least).max() > 1e-14 * np.abs(self.ellipsoid.centre).max():
            drift = norm(self.response(least + 0 * self.target))
        self.scale = max(norm(self.goal), drift, 1e-6 * self.norm(self.target)) or 1.0

    def with_alpha(self, alpha: float) -> Discrete:
        other = copy.copy(self)
        other.alpha = alpha
        return other

    def check_time(self) -> None:
        if time.perf_counter() > self.deadline:
            raise Stop(Status.TIME_LIMIT)

    def restricted(self, field: np.ndarray) -> np.ndarray:
        return field if self.shares is None else self.shares * field

    def masked(self, field: np.ndarray) -> np.ndarray:
        """A field that is zero, or false, outside the control region."""
        return field if self.shares is None else (self.shares > 0) * field

    def norm(self, field: np.ndarray) -> float:
        """The L² norm of a field."""
        return math.sqrt(dot(field, field) @ self.mesh.weights)

    def pairing(self, a: np.ndarray, b: np.ndarray) -> float:
        """The L² product over the control region."""
        return float(dot(a, b) @ self.control_weights)

    def response(self, u: np.ndarray) -> np.ndarray:
        """Su, in coordinates."""
        return self.space.response(self.restricted(u))

    def project(self, p: np.ndarray) -> Projection:
        return self.ellipsoid.project(p * (1 / self.alpha))

    def point(
        self, z: np.ndarray, p: np.ndarray | None = None, projection: Projection | None = None
    ) -> Point:
        """Everything that follows from z. Pass p = S*z and its projection if they are known."""
        p = self.space.adjoint(z) if p is None else p
        projection = projection or self.project(p)
        y, r = self.space.state(self.restricted(projection.value))
        r += z
        r -= self.goal
        return Point(self.alpha, z, p, projection, y, r, float(np.vdot(r, r)) / 2)

    def guess(self, p: np.ndarray, z: np.ndarray) -> Point:
        """A start whose p and z need not fit each other. The gap then has a second term."""
        point, fitting = self.point(z, p), self.space.adjoint(z)
        u, best = point.projection.value, self.project(fitting).value
        excess = max(self.pairing(self.alpha / 2 * (u + best) - fitting, u - best), 0)
        return Point(
            self.alpha, z, p, point.projection, point.y, point.r, point.gap + excess, guessed=True
        )

    def residual(self, point: Point) -> float:
        return math.sqrt(2 * point.gap) / self.scale

    def objective(self, point: Point) -> float:
        u = point.projection.value
        return (self.norm(point.y - self.target) ** 2 + self.alpha * self.pairing(u, u)) / 2

    def newton_matrix(
        self, derivative: Callable[[np.ndarray], np.ndarray], rough: bool = False
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The map d ↦ (I + S D S*/α) d, for a pointwise derivative D."""
        space = self.space.rough() if rough else self.space

        def apply(d: np.ndarray) -> np.ndarray:
            self.check_time()
            image = space.response(self.restricted(derivative(space.adjoint(d))))
            image *= 1 / self.alpha
            image += d
            return image

        return apply


def norm(coordinates: np.ndarray) -> float:
    return math.sqrt(np.vdot(coordinates, coordinates))
