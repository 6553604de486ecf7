"""An iterate's collocation polynomials, sampled over the whole horizon."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.equations import limits_of
from workbench.ode.grid import Grid
from workbench.ode.iterate import ODEIterate, Series
from workbench.ode.results.solution import ODESolution

EVEN_SAMPLES = {True: 161, False: 41}  # for the curve on show, and for those behind it
_HAIR = 1e-9  # of an interval: a control is sampled on both sides of a node, where it may jump


@dataclass(frozen=True, eq=False)
class Curves:
    t: np.ndarray
    nodes: np.ndarray  # the places in `t` of the mesh's nodes
    states: Series
    controls: Series
    costates: Series  # only of a curve on show


def curves_of(
    problem: ODESnapshot, point: ODEIterate, answer: ODESolution | None, fine: bool
) -> Curves:
    """With the `answer` that the point ends, its controls are those that users are given."""
    grid = grid_of(point)
    inside = grid.spread(np.array([_HAIR, 1 - _HAIR])) if fine else grid.breaks
    even = np.linspace(0, 1, EVEN_SAMPLES[fine])
    after_cuts = grid.spread(np.array([_HAIR]))[list(point.cuts)]
    tau = np.unique(np.concatenate([even, grid.breaks, grid.tau, inside, after_cuts]))
    t = np.interp(tau, grid.breaks, point.mesh)
    with np.errstate(all="ignore"):  # a failed run may end on an overflow
        if answer is not None:
            controls: Series = {name: answer[name](t) for name in point.controls}
        else:
            controls = _within_bounds(problem, point, polynomials(grid, point.controls, tau))
        return Curves(
            t,
            np.searchsorted(tau, grid.breaks),
            state_polynomials(grid, point, tau),
            controls,
            polynomials(grid, point.costates if fine else {}, tau),
        )


def grid_of(point: ODEIterate) -> Grid:
    knots, starts = [0, *point.cuts, len(point.mesh) - 1], []
    for segment, (first, last) in enumerate(pairwise(knots)):
        own = point.mesh[first : last + 1]
        if not (0 < own[-1] - own[0] < np.inf and np.diff(own).all()):  # a length that has vanished
            own = np.arange(len(own))
        starts.append(segment + (own[:-1] - own[0]) / (own[-1] - own[0]))
    return Grid(np.append(np.concatenate(starts) / len(starts), 1.0), point.scheme, len(starts))


def polynomials(grid: Grid, series: Series, tau: np.ndarray) -> Series:
    if not series:
        return {}
    return dict(zip(series, grid.interpolate(np.column_stack(list(series.values())), tau).T))


def state_polynomials(grid: Grid, point: ODEIterate, tau: np.ndarray) -> Series:
    values = np.column_stack(list(point.states.values()))
    if grid.scheme.explicit:
        values = np.vstack([values, list(point.final.values())])
    else:
        starts = [[point.initial[name], *point.restarts.get(name, ())] for name in point.states]
        values = np.insert(
            values, grid.scheme.stages * grid.knots[:-1], np.transpose(starts), axis=0
        )
    return dict(zip(point.states, grid.interpolate_states(values, tau).T))


def _within_bounds(problem: ODESnapshot, point: ODEIterate, controls: Series) -> Series:
    """Beside a switch a polynomial overshoots, which is cut off. A true violation is not."""
    clipped = {}
    for variable in problem.structure.controls:
        (lower, upper), own = limits_of(problem, variable), point.controls[variable.name]
        ends = min(lower, own.min()), max(upper, own.max())
        clipped[variable.name] = np.clip(controls[variable.name], *ends)
    return clipped
