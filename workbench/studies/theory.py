"""The constants of Weiser's theory, measured on small meshes with dense linear algebra.

All norms are L² norms in time of the solver's scaled variables. (The theorems use L∞ norms, which
are of the same order for control constraints but need far more work.)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import svdvals

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.instance import Instance
from workbench.ode.methods.central_path import CentralPath
from workbench.ode.methods.short_step import short_step
from workbench.ode.newton import complementarity
from workbench.ode.newton.events import Halt, PathPoint, completed, within
from workbench.ode.newton.ringing import damped
from workbench.ode.newton.system import Position
from workbench.ode.path.recovery import Recovery
from workbench.ode.results.solution import ODESolution
from workbench.ode.start.reaching import FIRST_MU, reach_path

_ROWS = 550  # of the dense Newton matrix
_MUS = FIRST_MU * 10.0 ** -np.arange(7)
_RHOS = 10.0 ** np.arange(-4, 7.1, 0.5)
_SIGMAS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MESHES = (20, 40, 80, 160)
_FINE_INTERVALS, _FINE_WORK = 400, 40_000  # the work is intervals times (states + controls)²


@dataclass(frozen=True, eq=False)
class Theory:
    """μ and ρ are in scaled units here."""

    mu: np.ndarray
    inverse: np.ndarray  # ‖F′⁻¹‖
    unsplit: np.ndarray  # its bound when every η is eliminated (Theorem 3.3)
    split: np.ndarray  # its bound when the nearly active η stay, with ρ = 1 (Theorem 3.8)
    rho: np.ndarray
    inf_sup: np.ndarray  # of the equalities and the nearly active rows, at μ = 1e-4
    meshes: np.ndarray
    sigma: np.ndarray  # the smallest that keeps to the path down to μ = 1e-5; NaN if none


def measure_theory(problem: ODESnapshot) -> Theory | None:
    """None if the problem has no inequalities, is too large, or loses its path."""
    instance = Instance(problem)
    block = instance.equations.point.block
    intervals = min(30, _ROWS // (3 * (instance.controls.stop + sum(block.counts[1:]))))
    if not block.counts[2] or intervals < 4:
        return None
    with np.errstate(all="ignore"):
        try:
            path = [_on_path(_first(instance, intervals), FIRST_MU)]
            for mu in _MUS[1:]:
                path.append(_on_path(path[-1].centred(10 * mu), mu))
            sigma = [_smallest_sigma(_on_path(_first(instance, n), FIRST_MU)) for n in _MESHES]
        except Halt:
            return None
    inverse, unsplit, split = np.array([_inverse_norms(*pair) for pair in zip(path, _MUS)]).T
    return Theory(
        _MUS, inverse, unsplit, split, _RHOS, _inf_sup(path[3]), np.array(_MESHES), np.array(sigma)
    )


def fine_path(problem: ODESnapshot) -> ODESolution:
    """The path on one mesh, which is fine enough to show its rate of convergence."""
    width = len(problem.structure.states) + len(problem.structure.controls)
    intervals = min(max(_FINE_WORK // width**2, 25), _FINE_INTERVALS)
    solver = CentralPath(
        intervals=intervals, adaptive=False, sigma=0.3, centering=0.01, tol=1e-7, max_seconds=10
    )
    return solver.solve(problem)


def _first(instance: Instance, intervals: int) -> Position:
    return damped(
        completed(Recovery([]).enter_path(instance, instance.grid(intervals), None)).position, 0.0
    )


def _on_path(position: Position, mu: float) -> Position:
    return completed(within(60, reach_path(position, mu, 1e-4, "barrier"))).position


def _blocks(position: Position) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Hessian, c′ and g′ as matrices in orthonormal bases of L²."""
    nlp, point, at = position.nlp, position.point, position.at
    size, roots = len(point.x), np.sqrt(nlp.x_weights)
    half = sp.coo_array(
        (nlp.hessian(point, 0 * point.w), nlp.layout.hessian_entries), (size, size)
    ).toarray()
    hessian = (half + half.T - np.diag(half.diagonal())) / np.outer(roots, roots)
    equal = sp.coo_array(
        (nlp.jacobian(at), nlp.layout.jacobian_entries), (len(at.c), size)
    ).toarray()
    unequal = sp.coo_array(
        (at.slopes[nlp.layout.g_entries], nlp.layout.normal_entries), (len(at.g), size)
    ).toarray()
    unequal *= np.outer(np.sqrt(nlp.g_weights), 1 / roots)
    return hessian, equal / np.outer(np.sqrt(nlp.c_weights), roots), unequal


def _inverse_norms(position: Position, mu: float) -> tuple[float, float, float]:
    """Each bound is the reduced system's inverse times the largest reciprocal pivot of ψ′."""
    hessian, equal, unequal = _blocks(position)
    by_w, by_eta, _ = complementarity.slopes(position.point.w, position.point.eta, mu)

    def inverse(
        curvature: np.ndarray, rows: np.ndarray, left: np.ndarray, diagonal: np.ndarray
    ) -> float:
        corner = np.diag(np.append(np.zeros(len(equal)), diagonal))
        upper = np.hstack([curvature, equal.T, -rows.T])
        lower = np.hstack([np.vstack([equal, left[:, None] * rows]), corner])
        return float(1 / svdvals(np.vstack([upper, lower]))[-1])

    def bound(kept: np.ndarray) -> float:
        gone = unequal[~kept]
        curvature = hessian + gone.T @ ((by_w / by_eta)[~kept, None] * gone)
        reduced = inverse(curvature, unequal[kept], np.ones(kept.sum()), (by_eta / by_w)[kept])
        return reduced / float(np.where(kept, by_w, by_eta).min())

    active = position.point.w <= position.point.eta
    return inverse(hessian, unequal, by_w, by_eta), bound(active & False), bound(active)


def _inf_sup(position: Position) -> np.ndarray:
    _, equal, unequal = _blocks(position)
    constants = []
    for rho in _RHOS:
        rows = np.vstack([equal, unequal[position.point.w <= rho * position.point.eta]])
        constants.append(svdvals(rows)[-1] if len(rows) <= rows.shape[1] else 0.0)
    return np.array(constants)


def _smallest_sigma(start: Position) -> float:
    """The last of `_SIGMAS`, from the top, before the first that leaves the path."""

    def keeps(sigma: float) -> bool:
        position, mu = start, FIRST_MU
        while mu > 1e-5:
            step = short_step(position, mu := sigma * mu, sigma)
            if not isinstance(step, PathPoint):
                return False
            position = step.position
        return True

    # The largest take the most steps, so they are tried only if the middle one fails.
    index = _SIGMAS.index(0.5)
    while index < len(_SIGMAS) and not keeps(_SIGMAS[index]):
        index += 1
    while 0 < index <= _SIGMAS.index(0.5) and keeps(_SIGMAS[index - 1]):
        index -= 1
    return _SIGMAS[index] if index < len(_SIGMAS) else np.nan
