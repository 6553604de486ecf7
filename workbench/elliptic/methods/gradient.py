"""The projected gradient method, as an example of linear convergence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.elliptic.discretisation.discrete import Discrete, Point, norm

_POWER_STEPS = 12


def steps(problem: Discrete, point: Point, tol: float) -> Iterator[Point]:
    """u ← P(u − θ∇J), with θ = 1/(α + ‖S‖²). Each iterate is the point of z = y_d − Su."""
    length = 1 / (problem.alpha + _squared_norm(problem))
    u = point.projection.value
    p = problem.space.adjoint(problem.goal - problem.response(u))
    while True:
        problem.check_time()
        u = problem.nearest(
            u - length * (problem.alpha * problem.deviation(u) - p), 1 / length
        ).value
        point = problem.point(problem.goal - problem.response(u))
        p = point.p
        yield replace(point, step_length=length)


def _squared_norm(problem: Discrete) -> float:
    """‖S‖², by the power method."""
    z = problem.space.coordinates(1 + np.random.default_rng(0).random(problem.target.shape))
    for _ in range(_POWER_STEPS):
        z = problem.response(problem.space.adjoint(z / (norm(z) or 1)))
    return norm(z)
