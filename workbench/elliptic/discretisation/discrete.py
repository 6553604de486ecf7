"""The discrete problem and its dual.

With S = Λ⁻¹ and P the pointwise projection, the dual unknown z stands for y_d − y. It gives
p = S*z and u = P(u_d + p/α), and is optimal where r = z − y_d + y(u) vanishes. The duality gap is
½‖r‖². With sparsity, P first shrinks its argument.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.elliptic.box import Box, Shrunk
from workbench.elliptic.discretisation.data import Sites
from workbench.elliptic.discretisation.grid import SineSpace
from workbench.elliptic.discretisation.space import BoundaryData, Equation, Mesh, NodalSpace, Space
from workbench.elliptic.projection import Ellipsoid, Projection, dot
from workbench.status import Status


class Stop(Exception):
    """A method cannot go on."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message or status.advice


class StateBounds(NamedTuple):
    """Inequalities sign·(level − y) ≥ 0, each at one site."""

    sites: np.ndarray
    signs: np.ndarray  # 1 for an upper bound, −1 for a lower one
    levels: np.ndarray
    weights: np.ndarray

    def slack(self, y: np.ndarray) -> np.ndarray:
        return self.signs * (self.levels - y[0, self.sites])


class Barrier(NamedTuple):
    """Slacks and multipliers of the state bounds. On the central path, w·η = μ."""

    mu: float
    w: np.ndarray
    eta: np.ndarray
    on_path: bool


@dataclass(frozen=True)
class Point:
    """An admissible control with its state, and a dual point that certifies it."""

    alpha: float
    z: np.ndarray
    p: np.ndarray
    projection: Projection  # of u_d + p/α
    y: np.ndarray
    r: np.ndarray
    gap: float
    barrier: Barrier | None = None
    # The paper's method iterates β and y by themselves, and SQP and the path do so with u.
    own_beta: np.ndarray | None = None
    own_y: np.ndarray | None = None
    own_u: np.ndarray | None = None
    own_residual: float | None = None  # where r is not all that must vanish
    step_length: float = 0.0
    inner_steps: int = 0
    guessed: bool = False  # p is not S*z

    @property
    def u(self) -> np.ndarray:
        return self.projection.value if self.own_u is None else self.own_u

    @property
    def beta(self) -> np.ndarray:
        return self.alpha * (1 + self.projection.kappa) if self.own_beta is None else self.own_beta


@dataclass(kw_only=True, eq=False)
class Discrete:
    """A problem on a mesh. What is None is absent: shares are then 1, and data 0."""

    mesh: Mesh
    sites: Sites
    equation: Equation
    alpha: float
    sparsity: float
    admissible: Ellipsoid | Box
    target: np.ndarray
    observed: np.ndarray | None  # each site's weight in the tracking cost, over its own
    shares: np.ndarray | None  # the same for the control
    desired: np.ndarray | None
    source: np.ndarray | None
    boundary: BoundaryData | None
    state_bounds: StateBounds | None
    deadline: float = math.inf

    @cached_property
    def space(self) -> Space:
        if isinstance(self.equation, SineSpace) and self.observed is None:
            return self.equation
        return NodalSpace(self.equation, 1.0 if self.observed is None else self.observed)

    @cached_property
    def control_weights(self) -> np.ndarray:
        return self.restricted(self.equation.weights)

    @cached_property
    def drift(self) -> np.ndarray | None:
        """The state without a control."""
        if self.source is None and self.boundary is None:
            return None
        return self.state(np.zeros_like(self.target))

    @cached_property
    def goal(self) -> np.ndarray:
        """What the control must add to the state, in coordinates."""
        missing = self.target if self.drift is None else self.target - self.drift
        return self.space.coordinates(missing)

    @cached_property
    def scale(self) -> float:
        """The size of the data. The cheapest control moves the state too, unless it is zero."""
        cheapest = self.project(np.zeros((len(self.target), 1))).value
        moved = norm(self.response(cheapest + 0 * self.target)) if cheapest.any() else 0.0
        return max(norm(self.goal), moved, 1e-6 * self.norm(self.target)) or 1.0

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
        """A field that is zero, or false, where there is no control."""
        return field if self.shares is None else (self.shares > 0) * field

    def load(self, u: np.ndarray) -> np.ndarray:
        """The equation's right side."""
        return self.restricted(u) if self.source is None else self.restricted(u) + self.source

    def state(self, u: np.ndarray) -> np.ndarray:
        return self.equation.solve(self.load(u), self.boundary)

    def seen(self, field: np.ndarray) -> np.ndarray:
        return field if self.observed is None else self.observed * field

    def norm(self, field: np.ndarray) -> float:
        """The L² norm of a field."""
        return math.sqrt(dot(field, field) @ self.equation.weights)

    def pairing(self, a: np.ndarray, b: np.ndarray) -> float:
        """The L² product of controls."""
        return float(dot(a, b) @ self.control_weights)

    def response(self, u: np.ndarray) -> np.ndarray:
        """Su, in coordinates."""
        return self.space.response(self.restricted(u))

    def project(self, p: np.ndarray) -> Projection:
        """The admissible control that minimises its own cost minus (p, u)."""
        v = p * (1 / self.alpha)
        return self.nearest(v if self.desired is None else v + self.desired, self.alpha)

    def nearest(self, v: np.ndarray, curvature: float) -> Projection:
        """The admissible u that minimises (curvature/2)|u − v|² + sparsity·|u|."""
        project = self.admissible.project
        return Shrunk(project, v, self.sparsity / curvature) if self.sparsity else project(v)

    def point(
        self, z: np.ndarray, p: np.ndarray | None = None, projection: Projection | None = None
    ) -> Point:
        """Everything that follows from z. Pass p = S*z and its projection if they are known."""
        p = self.space.adjoint(z) if p is None else p
        projection = projection or self.project(p)
        y, r = self.space.state(self.restricted(projection.value))
        if self.drift is not None:
            y += self.drift
        r += z
        r -= self.goal
        return Point(self.alpha, z, p, projection, y, r, float(np.vdot(r, r)) / 2)

    def guess(self, p: np.ndarray, z: np.ndarray) -> Point:
        """A start whose p and z need not fit each other. The gap then has a second term."""
        point, fitting = self.point(z, p), self.space.adjoint(z)
        gap = point.gap + self.excess(point.u, fitting, self.project(fitting))
        return replace(point, gap=gap, guessed=True)

    def excess(self, u: np.ndarray, p: np.ndarray, projection: Projection) -> float:
        """By how much u misses the minimum that the projection of p attains."""
        best = projection.value
        excess = self.pairing(self.alpha * self.deviation((u + best) / 2) - p, u - best)
        return max(excess + self._sparse_cost(u) - self._sparse_cost(best), 0.0)

    def warm(self, p: np.ndarray, y: np.ndarray) -> Point:
        """A start from the adjoint and the state of a similar problem."""
        return self.guess(p, self.space.coordinates(self.target - y))

    def residual(self, point: Point) -> float:
        if point.own_residual is None:
            return math.sqrt(2 * point.gap) / self.scale
        return point.own_residual

    def deviation(self, u: np.ndarray) -> np.ndarray:
        return u if self.desired is None else u - self.desired

    def _sparse_cost(self, u: np.ndarray) -> float:
        return self.sparsity and self.sparsity * float(np.sqrt(dot(u, u)) @ self.control_weights)

    def cost(self, y: np.ndarray, u: np.ndarray) -> float:
        error, deviation = y - self.target, self.deviation(u)
        tracking = float(dot(self.seen(error), error) @ self.equation.weights)
        return (tracking + self.alpha * self.pairing(deviation, deviation)) / 2 + self._sparse_cost(
            u
        )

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
