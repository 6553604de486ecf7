"""Semismooth Newton on the strongly convex dual, with a line search. It converges from anywhere."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from workbench.elliptic.discretisation.discrete import Discrete, Point, norm
from workbench.elliptic.projection import Projection

_CG_STEPS = 2_000  # a truncated solve still descends
_TRIALS = 60
_SINGLE_ROUNDING = 1e-6  # of a transform in single precision
# Where P′ varies across the domain, its mean is a good model only of a mildly stiff system.
_PRECONDITIONED_STIFFNESS = 300


def newton_solve(
    problem: Discrete, projection: Projection, right: np.ndarray, accuracy: float
) -> tuple[np.ndarray, int]:
    """Solve (I + S P′ S*/α) d = right by conjugate gradients. Returns d and the step count."""
    shape, size = right.shape, (right.size, right.size)
    symbol = problem.space.symbol
    stiffness = math.inf if symbol is None else np.abs(symbol).max() ** 2 / problem.alpha
    rough = accuracy > _SINGLE_ROUNDING * (1 + stiffness)
    apply = problem.newton_matrix(projection.derivative, rough)
    matrix = LinearOperator(size, lambda d: apply(d.reshape(shape)).ravel(), dtype=float)
    preconditioner = None
    if symbol is not None and problem.shares is None:
        mean = projection.mean_derivative()
        model = symbol**2 * (mean / problem.alpha)
        if model.max() < _PRECONDITIONED_STIFFNESS or mean == 1:
            inverse = 1 / (1 + model)
            preconditioner = LinearOperator(
                size, lambda d: (inverse * d.reshape(shape)).ravel(), dtype=float
            )
    steps: list[None] = []
    d, _ = cg(
        matrix,
        right.ravel(),
        rtol=accuracy,
        maxiter=_CG_STEPS,
        M=preconditioner,
        callback=lambda _: steps.append(None),
    )
    return d.reshape(shape), len(steps)


def steps(problem: Discrete, point: Point, tol: float) -> Iterator[Point]:
    """Newton steps from a point, without end."""
    if point.guessed:
        yield (point := full_step(problem, point))
    while True:
        residual = problem.residual(point)
        # Tighter solves as the residual falls make convergence superlinear.
        accuracy = min(0.1, math.sqrt(residual)) if residual > tol else 0.1
        d, count = newton_solve(problem, point.projection, -point.r, accuracy)
        length, p, projection = _line_search(problem, point, d)
        point = problem.point(point.z + length * d, p, projection)
        yield replace(point, step_length=length, inner_steps=count)


def full_step(problem: Discrete, guess: Point, accuracy: float | None = None) -> Point:
    """A full step, linearised at the guessed p. It makes p and z fit each other."""
    mismatch = (problem.space.adjoint(guess.z) - guess.p) / problem.alpha
    r = guess.r + problem.response(guess.projection.derivative(mismatch))
    accuracy = accuracy or min(0.01, math.sqrt(norm(r) / problem.scale))
    d, count = newton_solve(problem, guess.projection, -r, accuracy)
    return replace(problem.point(guess.z + d), step_length=1.0, inner_steps=count)


def _line_search(
    problem: Discrete, point: Point, d: np.ndarray
) -> tuple[float, np.ndarray, Projection]:
    """A length at which the dual's slope along d has fallen to a tenth, by regula falsi.

    The slope rises with the length, and a trial costs a projection but no solve with Λ.
    """
    dp = problem.space.adjoint(d)
    initial, curvature = float(np.vdot(point.r, d)), float(np.vdot(d, d))
    low, high = (0.0, initial), (1.0, math.nan)
    length, side = 1.0, 0
    for trial in range(_TRIALS):
        if trial:
            length = (low[0] * high[1] - high[0] * low[1]) / (high[1] - low[1])
        p = point.p + length * dp
        projection = problem.project(p)
        moved = projection.value - point.projection.value
        slope = initial + length * curvature + problem.pairing(moved, dp)
        flat = not abs(slope) > -0.1 * initial
        if flat or initial >= 0 or (trial == 0 and slope < 0):
            break
        # The Illinois rule halves the slope at an end that stays twice, so that both ends move.
        if slope > 0:
            low, high, side = (low[0], low[1] / (2 if side > 0 else 1)), (length, slope), 1
        else:
            low, high, side = (length, slope), (high[0], high[1] / (2 if side < 0 else 1)), -1
    return length, p, projection
