"""Points of a discrete problem as iterates, and what there is to say of the last."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from workbench.elliptic.box import Box
from workbench.elliptic.discretisation.discrete import Discrete, Point
from workbench.elliptic.discretisation.space import Mesh
from workbench.elliptic.iterate import EllipticIterate
from workbench.elliptic.methods.semilinear import Semilinear


def iterate_of(
    problem: Discrete, point: Point, previous: EllipticIterate | None
) -> EllipticIterate:
    split, beta = problem.sites.split, point.beta
    active = split(_active(problem, point))
    path: dict[str, Any] = {}
    if point.barrier and (bounds := problem.state_bounds):
        path = {"mu": point.barrier.mu, "on_path": point.barrier.on_path, "w": {}, "eta": {}}
        for label, sign in ("state.min", -1), ("state.max", 1):
            if (own := bounds.signs == sign).any():
                w, eta = np.full(problem.sites.count, np.inf), np.zeros(problem.sites.count)
                w[bounds.sites[own]], eta[bounds.sites[own]] = (
                    point.barrier.w[own],
                    point.barrier.eta[own],
                )
                path["w"][label], path["eta"][label] = split(w), split(eta)
    return EllipticIterate(
        step=previous.step + 1 if previous else 0,
        alpha=problem.alpha,
        objective=problem.cost(point.y, point.u),
        gap=point.gap,
        residual=problem.residual(point),
        active_area=_share(problem, active),
        changed=int(np.count_nonzero(active != previous.active)) if previous else 0,
        step_length=point.step_length,
        inner_steps=point.inner_steps,
        y=split(point.y if point.own_y is None else point.own_y),
        p=split(point.p),
        u=split(problem.masked(point.u)),
        beta=split(
            beta if problem.shares is None else np.where(problem.shares > 0, beta, problem.alpha)
        ),
        active=active,
        **path,
    )


def _share(problem: Discrete, chosen: np.ndarray) -> float:
    """Of the domain, or of the boundary that is controlled; and of the time."""
    on_boundary = problem.sites.problem.has_boundary_control
    whole = problem.control_weights if on_boundary else problem.equation.weights
    return float(chosen.ravel() @ problem.control_weights / whole.sum())


def _active(problem: Discrete, point: Point) -> np.ndarray:
    """At a fixed node, p = 0 may put u just on a bound. It is active if its neighbours are."""
    active, loaded = point.projection.active, problem.equation.loaded
    if isinstance(box := problem.admissible, Box) and active.any():
        u = point.projection.value
        if (tied := ((u == box.lower) | (u == box.upper)).any(axis=0) & ~(active | loaded)).any():
            incidence, votes = _incidence(problem.mesh), np.where(loaded, 2.0 * active - 1, 0)
            majority = incidence.T @ (incidence @ votes.reshape(problem.sites.slices, -1).T) > 0
            active = active | (tied & majority.T.ravel())
    return problem.masked(active)


@lru_cache(maxsize=1)
def _incidence(mesh: Mesh) -> sparse.csr_array:
    """Which nodes each cell has."""
    cells = mesh.cells
    starts = np.arange(len(cells) + 1) * cells.shape[1]
    return sparse.csr_array((np.ones(cells.size), cells.ravel(), starts))


def measures(problem: Discrete, point: Point) -> dict[str, Any]:
    """The figures that only some problems have."""
    found = {}
    if problem.sites.problem.sparse:
        found["zero_area"] = _share(problem, np.abs(point.u).max(axis=0) == 0)
    if point.barrier and (bounds := problem.state_bounds):
        w, eta = point.barrier.w, point.barrier.eta
        found["multiplier_mass"] = float(eta @ bounds.weights)
        found["contact_area"] = float((w <= eta) @ bounds.weights / problem.equation.weights.sum())
    return found


def remarks(problem: Discrete, last: EllipticIterate) -> Iterator[str]:
    """The warnings of a success, each one sentence."""
    stated = problem.sites.problem
    if stated.has_unstated_ball and last.active_area:
        yield (
            f"The control has no stated bound, so |u| ≤ 1 holds, and it is active on "
            f"{100 * last.active_area:.3g}%: under [control], write max = inf to lift it, or "
            "unit_ball = true to keep it."
        )
    if stated.operator.nonlinear:
        slope = Semilinear(problem).derivatives(last.y.reshape(1, -1))[0]
        if (falling := slope < -1e-6 * np.abs(slope).max()).any():
            yield (
                f"The nonlinear term falls as the state rises at "
                f"{problem.sites.position(falling)}, so the control may have other states."
            )
