"""Places where formulas change branch: known times for the mesh, and jumps along a trajectory."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.ode.instance import Instance, Trajectory
from workbench.ode.pointwise import tabulate

_SCAN = np.linspace(0.0, 1.0, 4097)
_MOST_BREAKS = 500
_NOTICEABLE = 1e-3  # of a row's largest value; printed constants leave smaller seams


class Jump(NamedTuple):
    tau: float
    switch: int
    row: int  # of the point block
    change: np.ndarray  # of all its rows


def time_breaks(instance: Instance) -> np.ndarray:
    """The τ at which a branch changes whatever the unknowns do."""
    if not instance.equations.has_switches:
        return np.empty(0)
    function, moved = instance.equations.switches
    if moved.all():
        return np.empty(0)

    def switches(tau: np.ndarray) -> np.ndarray:
        z = np.zeros((len(tau), instance.parameters.stop))
        return tabulate(function, z, tau, instance.constants)[0][:, ~moved]

    tau = np.sort(_zeros(switches, _SCAN)[0])
    tau = tau[(np.diff(tau, prepend=0.0) > 1e-9) & (tau < 1 - 1e-9)]
    return tau if len(tau) <= _MOST_BREAKS else np.empty(0)


def jumps_along(instance: Instance, trajectory: Trajectory, moved: bool) -> list[Jump]:
    """Where a row of the point block jumps: at switches that the unknowns move, or the others."""
    if not instance.equations.has_switches:
        return []
    function, movable = instance.equations.switches
    chosen = np.flatnonzero(movable == moved)
    if not chosen.size:
        return []
    tau = trajectory.grid.tau
    table = np.column_stack([trajectory.points(), tau])

    def along(at: np.ndarray) -> np.ndarray:
        # Straight lines between the points, so that the unknowns themselves never jump.
        return np.column_stack([np.interp(at, tau, column) for column in table.T[:-1]])

    places, which = _zeros(
        lambda at: tabulate(function, along(at), at, instance.constants)[0][:, chosen], tau
    )
    step = 1e-12 + instance.hair
    before, after = (instance.values(along(places + s), places + s) for s in (-step, step))
    largest = np.abs(instance.values(table[:, :-1], tau)).max(axis=0)
    relative = np.abs(after - before) / np.where(largest > 0, largest, 1.0)
    return [
        Jump(float(place), int(chosen[switch]), int(sizes.argmax()), change)
        for place, switch, sizes, change in zip(places, which, relative, after - before)
        if sizes.max() > _NOTICEABLE
    ]


def _zeros(
    function: Callable[[np.ndarray], np.ndarray], scan: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sign changes of each column between the points of `scan`: where, and which column."""
    positive = function(scan) > 0
    cell, column = np.nonzero(positive[:-1] != positive[1:])
    left, width = scan[cell], scan[cell + 1] - scan[cell]
    each, fractions = np.arange(len(cell)), np.arange(1, 65) / 64
    while len(cell) and width.max() > 1e-16:
        samples = function((left[:, None] + width[:, None] * fractions).ravel())
        signs = samples.reshape(len(cell), 64, -1)[each, :, column] > 0
        changed = signs != positive[cell, column][:, None]
        changed[:, -1] = True
        left, width = left + width * changed.argmax(axis=1) / 64, width / 64
    return left, column
