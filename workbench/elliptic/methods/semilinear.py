"""Sequential quadratic programming, for Λy + N(y) = u + source.

Each step linearises the equation, adds the curvature p·N″ to the tracking cost, and hands that
linear problem to the method that would solve it otherwise. A search on the true cost follows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.elliptic.discretisation.discrete import Discrete, Point, Stop
from workbench.elliptic.discretisation.space import Equation
from workbench.errors import ProblemError, shown
from workbench.model.elliptic.structure import STATE
from workbench.status import Status

_DIFFERENCE = 1e-5  # of the state's size, for N′ and N″
_CONVEX = 0.1  # the share of the tracking cost's curvature that is always kept
_STATE_STEPS, _STATE_TOL, _ROUNDING = 200, 1e-12, 1e-7
_HALVINGS = 0.5 ** np.arange(30)
_INNER_STEPS = 100
_TRUSTED = 1e-4  # relative steps of the state below it are taken whole

# The points of a linear problem, from an adjoint and a state that are near.
LinearMethod = Callable[[Discrete, np.ndarray, np.ndarray], Iterator[Point]]


class Tangent(NamedTuple):
    """The equation with N′(y) as a reaction, and N″(y)."""

    equation: Equation
    slope: np.ndarray
    curvature: np.ndarray


class Semilinear:
    def __init__(self, problem: Discrete) -> None:
        assert problem.sites.problem.operator.nonlinear
        self._problem, self._formula = problem, problem.sites.problem.operator.nonlinear

    def term(self, y: np.ndarray) -> np.ndarray:
        values = self._problem.sites.evaluated(self._formula, **{STATE: y})
        return np.where(self._problem.equation.loaded, values, 0.0)

    def derivatives(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """N′ and N″ by differences, which are one-sided at the edge of the formula's domain."""
        problem = self._problem
        step = _DIFFERENCE * (np.abs(y).max() or np.abs(problem.target).max() or 1.0)
        below, value, above = (self.term(y + shift) for shift in (-step, 0, step))
        left, right = (value - below) / step, (above - value) / step
        left, right = (np.where(np.isfinite(a), a, b) for a, b in ((left, right), (right, left)))
        if (undefined := ~np.isfinite(left + right)).any():
            raise ProblemError(
                f"{shown(self._formula.text)} is undefined for the state {y[undefined][0]:.4g} at "
                f"{problem.sites.position(undefined)}.",
                "operator.nonlinear",
            )
        return (left + right) / 2, (right - left) / step

    def tangent(self, y: np.ndarray) -> Tangent:
        slope, curvature = self.derivatives(y)
        return Tangent(self._problem.equation.shifted(slope[0]), slope, curvature)

    def state(self, u: np.ndarray, y: np.ndarray, tangent: Tangent) -> np.ndarray | None:
        """By Newton's method from y, keeping a tangent as long as it serves. None if that fails.

        A step is damped until the next correction is shorter (Deuflhard's natural monotonicity).
        """
        problem, load = self._problem, self._problem.load(u)

        def correction(y: np.ndarray) -> np.ndarray:
            frozen = load - self.term(y) + tangent.slope * y
            return tangent.equation.solve(frozen, problem.boundary) - y

        step, fresh = correction(y), False
        for _ in range(_STATE_STEPS):
            problem.check_time()
            if (size := problem.norm(step)) <= _STATE_TOL * problem.norm(y):
                return y + step
            if problem.norm(following := correction(y + step)) < size / 4:
                y, step, fresh = y + step, following, False
                continue
            if fresh and size <= _ROUNDING * problem.norm(y):
                return y
            if fresh:
                shorter = (
                    length
                    for length in _HALVINGS
                    if problem.norm(correction(y + length * step)) <= (1 - length / 2) * size
                )
                y = y + next(shorter, 1.0) * step  # no step is short enough at a kink
            if not np.isfinite(self.term(y)).all():
                return None
            tangent = self.tangent(y)
            step, fresh = correction(y), True
        return None

    def linearised(self, y: np.ndarray, p: np.ndarray, tangent: Tangent) -> Discrete:
        problem = self._problem
        seen = problem.seen(np.ones_like(y))
        added = np.maximum(p * tangent.curvature, (_CONVEX - 1) * seen)
        share = added / np.where(seen + added > 0, seen + added, 1)
        return replace(
            problem,
            equation=tangent.equation,
            source=problem.load(0 * y) - self.term(y) + tangent.slope * y,
            observed=(seen + added)[0],
            target=problem.target + share * (y - problem.target),
        )

    def start(self, p: np.ndarray, y: np.ndarray) -> Point:
        problem, projection = self._problem, self._problem.project(p)
        if (state := self.state(projection.value, y, self.tangent(y))) is None:
            raise ProblemError(
                "Newton's method finds no state for the first control. Check that the term rises "
                "with the state, and is defined for all of its values.",
                "operator.nonlinear",
            )
        z = np.zeros_like(state)
        return Point(
            problem.alpha, z, p, projection, state, z, math.nan, own_residual=1.0, guessed=True
        )

    def steps(self, point: Point, tol: float, method: LinearMethod) -> Iterator[Point]:
        """The residual is the length of the whole step in the state, relative to the data."""
        problem, penalty = self._problem, 0.0
        data = max(problem.norm(problem.target), problem.norm(point.y))
        while True:
            tangent = self.tangent(point.y)
            linear = self.linearised(point.y, point.p, tangent)
            for count, goal in enumerate(method(linear, point.p, point.y), 1):
                step = problem.norm(goal.y - point.y) / (max(problem.norm(goal.y), data) or 1.0)
                enough = tol if goal.barrier else max(tol, 0.01 * min(step, 1) ** 2)
                if linear.residual(goal) <= enough or count == _INNER_STEPS:
                    break
            if goal.barrier and problem.state_bounds:
                penalty = max(penalty / 2, 2 * goal.barrier.eta @ problem.state_bounds.weights)
            expected = self._merit(linear, goal.y, goal.u, penalty)
            expected -= self._merit(linear, point.y, point.u, penalty)
            merit = self._merit(problem, point.y, point.u, penalty)
            for length in _HALVINGS:
                u = goal.u + (1 - length) * (point.u - goal.u)
                y = self.state(u, point.y + length * (goal.y - point.y), tangent)
                if y is not None and (
                    step < _TRUSTED
                    or self._merit(problem, y, u, penalty) <= merit + 0.01 * length * expected
                ):
                    break
            else:
                raise Stop(
                    Status.STALLED,
                    "No step lowers the cost. Make the nonlinear term smooth, or raise α.",
                )
            # A barrier's residual is one of the cost, where the step enters squared.
            residual = max(step**2 if goal.barrier else step, linear.residual(goal))
            point = replace(goal, y=y, own_u=u, gap=math.nan, own_residual=residual, guessed=False)
            yield (point := replace(point, step_length=float(length), inner_steps=count))

    def _merit(self, problem: Discrete, y: np.ndarray, u: np.ndarray, penalty: float) -> float:
        """The cost, and a penalty on the worst breach of a state bound."""
        breach = -problem.state_bounds.slack(y).min(initial=0) if problem.state_bounds else 0.0
        return problem.cost(y, u) + penalty * breach
