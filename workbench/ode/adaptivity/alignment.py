"""Iterates of the elastic problem: from the plain one, back to it, and onto a mesh that fits."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from workbench.ode.collocation.scaling import scaling_for
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas.elastic import CLOCK, PACE, is_own_row
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.newton.system import Position

_SQUEEZED = 0.1  # a pace: such a point is on its way out, as one halfway through a switch is
_JUMP = 0.7  # of a control's size, between two points


def as_elastic(position: Position, instance: Instance, mu: float) -> Position:
    """The plain problem's trajectory at an even pace, with its multipliers."""
    own, (clock, pace) = position.nlp, _columns(instance)
    plain = position.trajectory
    states = np.insert(plain.states, clock, plain.grid.state_tau, axis=1)
    trajectory = replace(plain, states=states, controls=np.insert(plain.controls, pace, 1, axis=1))
    sizes = np.insert(own.scaling.sizes, [clock, own.instance.controls.start + pace], 1.0)
    rows = scaling_for(instance, trajectory, sizes)
    nlp = Transcription(
        instance,
        plain.grid,
        replace(
            rows.steeper(rows.objective / own.scaling.objective), steepness=own.scaling.steepness
        ),
    )
    duals, (c, g, end_c) = position.multipliers(mu), _plain_rows(instance)
    duals = replace(
        duals,
        lam=_widened(duals.lam, c, 0.0),
        w=_widened(duals.w, g, 1.0),
        eta=_widened(duals.eta, g, duals.mu),
        end_lam=_widened(duals.end_lam, end_c, 0.0),
    )
    return Position(nlp, nlp.scaled_point(trajectory, duals))


def as_plain(position: Position, plain: Transcription, mu: float) -> Position:
    """The elastic iterate on the mesh that its clock shows, in the problem of `plain`."""
    own, (clock, pace) = position.nlp, _columns(position.nlp.instance)
    trajectory, duals = position.trajectory, position.multipliers(mu)
    grid = Grid(_cells(trajectory, pace)[:: own.grid.scheme.stages])
    states, controls = (
        np.delete(trajectory.states, clock, 1),
        np.delete(trajectory.controls, pace, 1),
    )
    c, g, end_c = _plain_rows(own.instance)
    duals = replace(
        duals,
        lam=duals.lam[:, c],
        w=duals.w[:, g],
        eta=duals.eta[:, g],
        end_lam=duals.end_lam[end_c],
    )
    nlp = Transcription(plain.instance, grid, plain.scaling)
    return Position(
        nlp, nlp.scaled_point(Trajectory(grid, states, controls, trajectory.parameters), duals)
    )


def aligned(position: Position, mu: float, intervals: int) -> Position:
    """The same motion at an even pace, on a mesh that has a break at each switch."""
    own, (clock, pace) = position.nlp, _columns(position.nlp.instance)
    old, duals = position.trajectory, position.multipliers(mu)
    cells = _cells(old, pace)
    times = np.interp(old.grid.tau, np.r_[0.0, np.cumsum(old.grid.weights)], cells)
    kept = np.flatnonzero(old.controls[:, pace] > _SQUEEZED)
    steering = np.delete(position.point.x[own.layout.control_index], pace, axis=1)[kept]
    jumps = np.flatnonzero(np.abs(np.diff(steering, axis=0)).max(axis=1) > _JUMP)
    before, after = kept[jumps], kept[jumps + 1]
    switches = (cells[before + 1] + cells[after]) / 2
    arcs = pairwise([0.0, *switches, 1.0])
    grid = Grid(
        np.unique(np.hstack([np.linspace(a, b, int((b - a) * intervals) + 2) for a, b in arcs]))
    )

    # Each new point takes its values from its own side of a switch.
    arc = np.searchsorted(switches, grid.tau - 1e-13)
    tau = np.clip(grid.tau, times[np.r_[kept[0], after]][arc], times[np.r_[before, kept[-1]]][arc])

    def carried(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(tau, times[kept], column[kept]) for column in values.T])

    states = np.column_stack(
        [np.interp(grid.state_tau, np.r_[0.0, times], y) for y in old.states.T]
    )
    controls = carried(old.controls)
    states[:, clock], controls[:, pace] = grid.state_tau, 1.0
    duals = replace(duals, lam=carried(duals.lam), w=carried(duals.w), eta=carried(duals.eta))
    nlp = Transcription(own.instance, grid, own.scaling)
    new = Position(nlp, nlp.scaled_point(Trajectory(grid, states, controls, old.parameters), duals))
    w = np.maximum(new.g(mu), new.point.w)
    return new.paired(w, mu / w)


def _columns(instance: Instance) -> tuple[int, int]:
    """Of the clock among the states, and of the pace among the controls."""
    return instance.index_of(CLOCK), instance.index_of(PACE) - instance.controls.start


def _plain_rows(instance: Instance) -> list[np.ndarray]:
    """Which pointwise equalities, inequalities and end conditions the plain problem has too."""
    point, ends = instance.equations.point, instance.equations.ends
    groups = point.equalities, point.inequalities, ends.equalities
    return [np.array([not is_own_row(label) for label in labels]) for labels in groups]


def _widened(values: np.ndarray, known: np.ndarray, other: float) -> np.ndarray:
    wide = np.full((*values.shape[:-1], len(known)), other)
    wide[..., known] = values
    return wide


def _cells(trajectory: Trajectory, pace: int) -> np.ndarray:
    """The clock between the points, each of which stands for its weight in the quadrature."""
    cells = np.cumsum(trajectory.grid.weights * np.maximum(trajectory.controls[:, pace], 1e-6))
    return np.r_[0.0, cells / cells[-1]]
