"""State bounds by the central path: w·η = μ for the slack w and the multiplier η of each bound.

The multipliers are a further load of the adjoint equation, p = S*(y_d − y ∓ η). The control's
bounds join the path, because an active set that changes at every step spoils its Newton model. The
projection then certifies each iterate, by the same duality gap as without a state bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.elliptic.discretisation.discrete import Barrier, Discrete, Point, Stop
from workbench.elliptic.linalg.banded import NormalMatrix
from workbench.elliptic.methods.inequalities import Inequalities
from workbench.status import Status

_TO_THE_EDGE = 0.97  # of the way to w = 0 or η = 0. Nearer, and fine meshes take more steps
# Where the cost does not see the state, Newton's matrix gets this share of the least curvature
# that the control's cost gives it. That keeps the matrix within double precision.
_PROXIMAL = 1e-3
_REACH = 1e9  # times the control that moves the state that far: it counts as unlimited
_POWER_STEPS = 3
_SETTLED = 1e-5  # the residual below which the control's active set is known
_NEAR = 0.5  # with a given σ, μ waits until every w·η is within this logarithm of it


class Inner(NamedTuple):
    """An iterate, or a step. x holds the state and the control as two rows."""

    x: np.ndarray
    w: np.ndarray
    eta: np.ndarray

    def moved(self, by: Inner, length: float) -> Inner:
        return Inner(*(own + length * change for own, change in zip(self, by)))

    def longest(self, by: Inner, share: float = 1.0) -> float:
        """The step length, at most 1, that takes this share of the way to the edge."""
        return share / float(max((-by.w / self.w).max(), (-by.eta / self.eta).max(), share))


class CentralPath:
    def __init__(self, problem: Discrete) -> None:
        assert problem.state_bounds
        self._problem, self._bounds, self._rows = (
            problem,
            problem.state_bounds,
            Inequalities(problem),
        )
        self._E, self._F = problem.equation.pencil()
        self._matrix = NormalMatrix(self._E, self._F)
        gain, u = _gain(problem), problem.project(0 * problem.target).value
        self._stiffness, y = problem.alpha / gain**2, problem.state(u)
        # How far the state must move, to its target or into its bounds.
        missing = np.abs(problem.target - y)[problem.seen(problem.equation.free[None]) > 0]
        distance = max(missing.max(initial=0), -self._bounds.slack(y).min())
        self._distance = distance or 1.0
        self._reach = _REACH * (self._distance / gain + np.abs(u).max())
        weights = problem.equation.weights
        mu = (problem.seen(weights).sum() / weights.sum() + self._stiffness) * self._distance**2
        x = np.concatenate([y, u])
        w = self._rows.first_slacks(x, mu, self._distance * np.array([1, 1 / gain]))
        self._first = Inner(x, w, mu / w * bool(distance))  # if it need not move, it is optimal

    def start(self) -> Point:
        """w·η = μ holds, but w is not yet the slack of x."""
        return self._point(self._first, self._adjoint(self._first), 0.0)

    def steps(self, sigma: float | None) -> Iterator[Point]:
        """Without a `sigma`, Mehrotra's predictor chooses by how much μ falls."""
        inner, p, length = self._first, self._adjoint(self._first), 0.0
        while True:
            self._problem.check_time()
            products, curvature = inner.w * inner.eta, self._factor(inner)
            mu = self._rows.mean(products)
            if sigma is None:
                trial = self._direction(inner, p, curvature, -products)
                reached = inner.moved(trial, inner.longest(trial))
                aim = (
                    mu * (self._rows.mean(reached.w * reached.eta) / mu) ** 3 - trial.w * trial.eta
                )
            else:
                aim = sigma * mu if self._is_near(inner, length) else mu
            step = self._direction(inner, p, curvature, aim - products)
            inner = inner.moved(step, length := inner.longest(step, _TO_THE_EDGE))
            inner.x[:1] = self._problem.state(inner.x[1:])
            point = self._point(inner, p := self._adjoint(inner), length)
            yield point
            self._check_feasible(point)

    def _is_near(self, inner: Inner, length: float) -> bool:
        """After a whole step, only w·η = μ can still be unmet."""
        products = inner.w * inner.eta
        return length == 1 and bool(
            np.abs(np.log(products / self._rows.mean(products))).max() < _NEAR
        )

    def _adjoint(self, inner: Inner) -> np.ndarray:
        problem = self._problem
        load = problem.seen(problem.target - inner.x[:1]) - self._rows.forces(inner.eta)[:1]
        return problem.equation.solve_adjoint(load)

    def _factor(self, inner: Inner) -> np.ndarray:
        """With w and η eliminated, x has a diagonal curvature. Eliminating x leaves the adjoint."""
        problem, weights = self._problem, self._problem.equation.weights
        curvature = self._rows.springs(inner.eta / inner.w)
        curvature[0] += problem.seen(np.ones(1))
        curvature[0] = np.maximum(curvature[0], _PROXIMAL * self._stiffness)
        curvature[1] += np.where(self._rows.fixed, np.inf, problem.alpha)
        yielding = 1 / (curvature * np.where(weights > 0, weights, np.inf))
        try:
            self._matrix.factor(yielding[0, problem.equation.free], problem.restricted(yielding[1]))
        except np.linalg.LinAlgError:
            raise Stop(Status.STALLED, "Newton's matrix is singular. Widen the bounds.") from None
        return curvature

    def _direction(
        self, inner: Inner, p: np.ndarray, curvature: np.ndarray, change: np.ndarray
    ) -> Inner:
        """Newton's step on the optimality system that changes w·η by `change`."""
        problem, rows, (x, w, eta) = self._problem, self._rows, inner
        free, weights = problem.equation.free, problem.equation.weights
        springs, excess = eta / w, w - rows.slack(x)
        pushes = rows.balanced(change / w + springs * excess, springs)
        gradient = rows.forces(pushes)
        gradient[1:] += problem.alpha * problem.deviation(x[1:]) - p + rows.forces(eta)[1:]
        dx = -gradient / curvature  # if y did not depend on u
        dx[0, ~free] = 0.0
        v = self._matrix.solve(self._E @ dx[0, free] - self._F @ problem.restricted(dx[1]))
        dx[0, free] -= self._E.T @ v / (weights * curvature[0])[free]
        dx[1] += self._F.T @ v / (np.where(weights > 0, weights, np.inf) * curvature[1])
        d_eta = pushes + rows.balanced(springs * rows.along(dx), springs)
        return Inner(dx, (change - w * d_eta) / eta, d_eta)

    def _point(self, inner: Inner, p: np.ndarray, length: float) -> Point:
        """The iterate with an admissible control. A late one is put exactly on its bounds."""
        problem, count = self._problem, len(self._bounds.sites)
        z, projection = problem.space.coordinates(problem.target - inner.x[:1]), problem.project(p)
        barrier = Barrier(
            self._rows.mean(inner.w * inner.eta),
            inner.w[:count],
            inner.eta[:count],
            self._is_near(inner, length),
        )
        masses = barrier.eta * self._bounds.weights

        def certified(u: np.ndarray) -> Point:
            y = inner.x[:1] if np.array_equal(u, inner.x[1:]) else problem.state(u)
            r, slack = problem.space.coordinates(y - inner.x[:1]), self._bounds.slack(y)
            gap = float(np.vdot(r, r)) / 2 + problem.excess(u, p, projection)
            least = 1e-8 * self._distance**2 * self._bounds.weights.sum() * min(self._stiffness, 1)
            residual = max(
                (gap + masses @ np.abs(slack)) / max(problem.cost(y, u), least),
                -slack.min() / self._distance,
            )
            point = Point(
                problem.alpha, z, p, projection, y, r, gap + float(masses @ slack), barrier
            )
            return replace(point, own_u=u, own_residual=float(residual), step_length=length)

        point = certified(problem.admissible.project(inner.x[1:]).value)
        if problem.residual(point) > _SETTLED:
            return point
        held = projection.derivative(np.ones_like(p)) == 0
        return certified(np.where(held, projection.value, point.u))

    def _check_feasible(self, point: Point) -> None:
        """η proves infeasibility if its mean slack is negative for the best control too."""
        assert point.barrier
        problem, bounds, eta = self._problem, self._bounds, point.barrier.eta
        slack = float(bounds.slack(point.y) * eta @ bounds.weights)
        if slack >= 0 or -bounds.slack(point.y).min() < 1e-9 * self._distance:
            return
        forces = np.bincount(bounds.sites, bounds.signs * eta, point.y.size)[None]
        pull = problem.equation.solve_adjoint(-forces)
        best = problem.admissible.project(
            pull * self._reach / (np.abs(pull).max() or math.inf)
        ).value
        if slack + problem.pairing(pull, best - point.u) < 1e-3 * slack:
            where = problem.sites.position(np.abs(forces) == np.abs(forces).max())
            raise Stop(
                Status.INFEASIBLE,
                f"No admissible control keeps the state within its bounds near {where}. "
                "Widen the bounds on the state or on the control.",
            )


def _gain(problem: Discrete) -> float:
    """About ‖S‖, from the control to the whole state."""
    y, equation = np.ones_like(problem.target), problem.equation
    for _ in range(_POWER_STEPS):
        y = equation.solve(problem.restricted(equation.solve_adjoint(y / (problem.norm(y) or 1))))
    return math.sqrt(problem.norm(y)) or 1.0
