"""Algorithm 1 of Kunisch and Lu: full Newton steps in y, p and β.

For any ellipsoid, β = α(1 + κ) and the control is the offset x = (I + κΣ²)⁻¹w of p/α. For the unit
ball this is u = p/β, and a step is the paper's system (3.5) with y and β eliminated. For other
limits there is no β to iterate, and full steps are the primal-dual active set method.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from workbench.elliptic.discretisation.discrete import Discrete, Point, Stop, norm
from workbench.elliptic.methods.globalised import full_step
from workbench.elliptic.projection import OnEllipsoid
from workbench.status import Status

_ACCURACY = 1e-10  # of the linear solves, which stand for the paper's exact ones
_KRYLOV_VALUES = 60_000_000  # in the stored basis
_LONGEST_CYCLE = 12
_WANDERING = 40  # steps without a better residual
_DIVERGED = 1e8  # relative residual


def steps(problem: Discrete, point: Point, tol: float) -> Iterator[Point]:
    """Newton steps from a point, until they repeat or blow up."""
    recent: deque[np.ndarray] = deque(maxlen=_LONGEST_CYCLE)
    ceiling = _DIVERGED * max(problem.residual(point), 1)
    best, waited = np.inf, 0
    while True:
        yield (point := _step(problem, point))
        if not problem.residual(point) < ceiling:
            raise Stop(Status.DIVERGED)
        best, waited = min(best, point.gap), 0 if point.gap < best else waited + 1
        if waited >= _WANDERING:
            raise Stop(
                Status.CYCLING,
                f"The iterates wander: {waited} steps have brought no better residual. "
                "Use the globalised method.",
            )
        distances = [norm(point.z - earlier) for earlier in recent]
        # A return to an earlier iterate counts only if the steps between are far from rounding.
        if distances and distances[0] > 1e-7 * problem.scale:
            for period, distance in enumerate(distances, 1):
                if distance < 1e-4 * distances[0] and distance < 1e-4 * norm(point.r):
                    raise Stop(
                        Status.CYCLING,
                        f"The iterates repeat every {period} steps without converging. "
                        "Use the globalised method.",
                    )
        recent.appendleft(point.z)


def _step(problem: Discrete, point: Point) -> Point:
    if isinstance(point.projection, OnEllipsoid):
        return _step_with_beta(problem, point, point.projection)
    return full_step(problem, point, _ACCURACY)


def _step_with_beta(problem: Discrete, point: Point, projection: OnEllipsoid) -> Point:
    alpha, ellipsoid = problem.alpha, projection.ellipsoid
    kappa = point.beta / alpha - 1
    shrink = 1 / (1 + kappa * ellipsoid.curvature)
    x = shrink * ellipsoid.offset(
        point.p / alpha + (0 if problem.desired is None else problem.desired)
    )
    pull = shrink * ellipsoid.curvature * x  # −∂x/∂κ

    def derivative(dv: np.ndarray) -> np.ndarray:
        dx = shrink * ellipsoid.to_axes(dv) - pull * projection.kappa_derivative(dv)
        return ellipsoid.from_axes(dx)

    def control(p: np.ndarray) -> np.ndarray:
        """The linearised control."""
        level = ellipsoid.point(x - pull * (projection.kappa - kappa))
        return level + derivative((p - point.p) / alpha)

    r = point.z - problem.goal + problem.response(control(problem.space.adjoint(point.z)))
    d, count = _solved(problem, problem.newton_matrix(derivative), -r)
    new = problem.point(point.z + d)
    new_kappa = projection.kappa + projection.kappa_derivative((new.p - point.p) / alpha)
    return replace(
        new,
        own_beta=alpha * (1 + np.maximum(new_kappa, 0)),
        own_y=problem.state(control(new.p)),
        step_length=1.0,
        inner_steps=count,
    )


def _solved(problem: Discrete, apply: Callable, right: np.ndarray) -> tuple[np.ndarray, int]:
    """By GMRES: while β lags behind p, the matrix can be indefinite and unsymmetric."""
    size = right.size
    matrix = LinearOperator(
        (size, size), lambda d: apply(d.reshape(right.shape)).ravel(), dtype=float
    )
    restart = min(_KRYLOV_VALUES // size, 400)
    errors: list[float] = []
    d, _ = gmres(
        matrix,
        right.ravel(),
        rtol=_ACCURACY,
        atol=1e-16 * problem.scale,
        restart=restart,
        maxiter=max(1200 // restart, 1),
        callback=errors.append,
        callback_type="pr_norm",
    )
    if errors and not errors[-1] < 1e-4:
        raise Stop(
            Status.DIVERGED,
            "The iterates have strayed to where the Newton system is too ill-conditioned to solve. "
            "Use the globalised method, or start closer.",
        )
    return d.reshape(right.shape), len(errors)
