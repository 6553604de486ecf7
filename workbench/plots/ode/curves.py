"""An iterate's collocation polynomials, sampled over the whole horizon."""

from __future__ import annotations

from dataclasses import dataclass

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
    tau = np.unique(np.concatenate([even, grid.breaks, grid.tau, inside]))
    t = point.mesh[0] + np.ptp(point.mesh) * tau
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
    length = np.ptp(point.mesh)
    if not 0 < length < np.inf:  # a free final time of a failed run
        return Grid.uniform(len(point.mesh) - 1, point.scheme)
    return Grid((point.mesh - point.mesh[0]) / length, point.scheme)


def polynomials(grid: Grid, series: Series, tau: np.ndarray) -> Series:
    if not series:
        return {}
    return dict(zip(series, grid.interpolate(np.column_stack(list(series.values())), tau).T))


def state_polynomials(grid: Grid, point: ODEIterate, tau: np.ndarray) -> Series:
    values = np.column_stack(list(point.states.values()))
    if grid.scheme.explicit:
        values = np.vstack([values, list(point.final.values())])
    else:
        values = np.vstack([list(point.initial.values()), values])
    return dict(zip(point.states, grid.interpolate_states(values, tau).T))


def _within_bounds(problem: ODESnapshot, point: ODEIterate, controls: Series) -> Series:
    """Beside a switch a polynomial overshoots, which is cut off. A true violation is not."""
    clipped = {}
    for variable in problem.structure.controls:
        (lower, upper), own = limits_of(problem, variable), point.controls[variable.name]
        ends = min(lower, own.min()), max(upper, own.max())
        clipped[variable.name] = np.clip(controls[variable.name], *ends)
    return clipped
