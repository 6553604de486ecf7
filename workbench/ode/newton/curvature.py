"""Where the Lagrangian's own curvature, without the barrier's, can be negative."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.collocation.transcription import Point, Transcription

_EVERYWHERE = 0.01  # of the mean shift, for directions that have no curvature at all


def _entries(nlp: Transcription, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values of one triangle of the formulas' Hessian."""
    count = nlp.layout.formula_curvatures
    first, second = (side[:count] for side in nlp.layout.hessian_entries)
    return first, second, nlp.hessian(point, 0 * point.w)[:count]


def has_products(nlp: Transcription, point: Point) -> bool:
    first, second, values = _entries(nlp, point)
    return bool(values[first != second].any())


def shift_shares(nlp: Transcription, point: Point) -> np.ndarray | float:
    """How to spread a shift over the unknowns: as far as their Gershgorin discs reach below zero.

    An even shift must match the worst moment of the horizon, and then slows all the others.
    """
    first, second, values = _entries(nlp, point)
    in_time = nlp.layout.x_points >= 0
    reach = np.where(first == second, -values / 2, np.abs(values))
    reach *= in_time[first] & in_time[second]
    lack = sum(np.bincount(side, reach, len(in_time)) for side in (first, second))
    lack = np.maximum(lack, 0.0)
    mean = lack.sum() / nlp.x_weights.sum()
    return _EVERYWHERE + lack / nlp.x_weights / mean if mean > 0 else 1.0


def is_convex_in_controls(nlp: Transcription, point: Point) -> bool:
    """Whether the Hamiltonian is linear in them, but for squares with positive factors."""
    instance, controls = nlp.instance, nlp.instance.controls
    if not instance.equations.point.compact.curved[controls, controls].any():
        return True
    if not instance.equations.is_quadratic:
        return False
    first, second, values = _entries(nlp, point)
    steers = (nlp.layout.x_kinds >= controls.start) & (nlp.layout.x_kinds < controls.stop)
    harmless = np.where(first == second, values >= 0, values == 0)
    return bool(harmless[steers[first] & steers[second]].all())


def looks_convex(nlp: Transcription, point: Point) -> bool:
    """Linear equalities, and no negative entry on the diagonal of the user's other formulas."""
    count, part = nlp.layout.formula_curvatures, nlp.instance.equations.point
    rest = replace(point, lam=0 * point.lam, eta=point.eta.copy())
    nlp.split(rest.eta)[0][:, len(part.inequalities) - part.kink_sides :] = 0.0
    first, second, values = _entries(nlp, rest)
    equalities = replace(point, lam=np.cos(np.arange(len(point.lam))), eta=0 * point.eta)
    curved = nlp.hessian(equalities, 0 * point.w, cost=0.0)[:count].any()
    return not curved and values[first == second].min(initial=0.0) >= 0
