"""Places where formulas change branch: known times for the mesh, and jumps along a trajectory."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from workbench.model import limits
from workbench.model.data.tables import Table
from workbench.ode.formulas.instance import Instance, Trajectory, with_places
from workbench.ode.formulas.pointwise import tabulate

_SCAN, _LEAST_SCAN = 4096, 256  # samples in all, and of a segment; a narrower pulse can be missed
_EVEN = np.arange(1, 16) / 16  # samples that narrow any bracket sixteenfold
_CROWDED = np.outer([-1, 1], 0.25 ** np.arange(2, 26)).ravel()  # around a guess, down to rounding
_RESOLUTION = 2e-16  # just above the spacing of numbers below 1
_MOST_BREAKS = 500  # more would outnumber the intervals that accuracy asks for
_CHORD_STEPS = 6  # each gains about three digits, and the first is exact for a straight line
_LONG, _SWING = 100, 0.01  # points of a table; the share of a row's range that makes a swing
_NOTICEABLE = 1e-3  # of a row's largest value; printed constants leave smaller seams


class Jump(NamedTuple):
    tau: float
    switch: int
    row: int  # of the point block
    change: np.ndarray  # of all its rows


@lru_cache(maxsize=4)
def time_breaks(instance: Instance) -> np.ndarray:
    """The marks, and where a branch changes or a table has a corner, whatever the unknowns do."""
    equations, found = instance.equations, [np.empty(0)]
    count, clocked = equations.segments, equations.clocked_switches

    def in_time(function: ca.Function, tau: np.ndarray) -> np.ndarray:
        z = np.zeros((len(tau), instance.parameters.stop))
        return tabulate(function, z, tau, instance.constants)[0]

    for segment in np.flatnonzero(equations.timeline.fixed_segments):
        scan = (segment + np.linspace(0.0, 1.0, max(_SCAN // count, _LEAST_SCAN) + 1)) / count
        scan[0] += instance.nudge * bool(segment)
        if clocked.any():
            tau = _zeros(lambda tau: in_time(equations.switches, tau)[:, clocked], scan)[0]
            found += [tau] * (len(with_places(np.empty(0), tau)) <= _MOST_BREAKS)
        for corners, argument in equations.timetables:
            found.append(_crossings(partial(in_time, argument), corners, scan))
    return with_places(instance.marks, np.concatenate(found))


@np.errstate(all="ignore")
def swings_in_time(instance: Instance, most: int) -> int:
    """How often a long table makes some formula turn noticeably within the horizon."""
    points = max((len(t.x) for t in instance.problem.tables if isinstance(t, Table)), default=0)
    if points < _LONG or not instance.equations.timed or instance.equations.timeline.free_segments:
        return 0
    tau = np.linspace(0.0, 1.0, min(points, most))
    rows = instance.values(np.tile(instance.generic, (len(tau), 1)), tau)
    rises = np.diff(rows, axis=0)
    signs = (
        rise[np.abs(rise) > _SWING * span] > 0 for rise, span in zip(rises.T, np.ptp(rows, axis=0))
    )
    return max(int(np.count_nonzero(np.diff(own))) for own in signs)


@np.errstate(all="ignore")
def _crossings(
    function: Callable[[np.ndarray], np.ndarray], levels: np.ndarray, scan: np.ndarray
) -> np.ndarray:
    """Where a function of one column passes any of many sorted levels."""
    values = function(scan)[:, 0]
    below = np.searchsorted(levels, values, side="right")
    counts = np.abs(np.diff(below)) * np.isfinite(np.diff(values))
    if counts.sum() > limits.TABLE_POINTS:
        return np.empty(0)
    cell = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    level, slope = levels[np.minimum(below[:-1], below[1:])[cell] + rank], np.diff(values)[cell]
    tau = scan[cell]
    for _ in range(_CHORD_STEPS):
        step = (function(tau)[:, 0] - level) / slope * (scan[-1] - scan[-2])
        tau = np.clip(tau - step, scan[cell], scan[cell + 1])
        if not (np.abs(step) > _RESOLUTION).any():
            break
    return tau


def jumps_along(instance: Instance, trajectory: Trajectory, moved: bool) -> list[Jump]:
    """Where a row of the point block jumps: at switches that the unknowns move, or the others."""
    equations, grid, found = instance.equations, trajectory.grid, []
    for segment, is_fixed in enumerate(equations.timeline.fixed_segments):
        given = equations.clocked_switches if is_fixed else ~equations.movable_switches
        if (chosen := np.flatnonzero(given != moved)).size:
            own = grid.point_segments == segment
            found += _jumps(instance, trajectory.points()[own], grid.tau[own], chosen)
    return found


def _jumps(instance: Instance, z: np.ndarray, tau: np.ndarray, chosen: np.ndarray) -> list[Jump]:
    function = instance.equations.switches

    def along(at: np.ndarray) -> np.ndarray:
        # Straight lines between the points, so that the unknowns themselves never jump.
        return np.column_stack([np.interp(at, tau, column) for column in z.T])

    places, which = _zeros(
        lambda at: tabulate(function, along(at), at, instance.constants)[0][:, chosen], tau
    )
    step = 1e-12 + instance.nudge
    before, after = (instance.values(along(places + s), places + s) for s in (-step, step))
    largest = np.abs(instance.values(z, tau)).max(axis=0)
    relative = np.abs(after - before) / np.where(largest > 0, largest, 1.0)
    return [
        Jump(float(place), int(chosen[switch]), int(sizes.argmax()), change)
        for place, switch, sizes, change in zip(places, which, relative, after - before)
        if sizes.max() > _NOTICEABLE
    ]


@np.errstate(all="ignore")
def _zeros(
    function: Callable[[np.ndarray], np.ndarray], scan: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sign changes of each column between the points of `scan`: where, and which column."""
    values = function(scan)
    positive = values > 0
    cell, column = np.nonzero(positive[:-1] != positive[1:])
    each, pair = np.arange(len(cell))[:, None], np.arange(2)
    ends, heights = scan[cell[:, None] + pair], values[cell[:, None] + pair, column[:, None]]
    while len(cell) and (widths := np.diff(ends)).max() > _RESOLUTION:
        # Samples crowd around the secant's zero, and even ones serve where that is no guide.
        secant = np.fmin(heights[:, :1] / -np.diff(heights), 1.0)
        fractions = np.hstack([0 * secant + _EVEN, secant + _CROWDED]).clip(0.0, 1.0)
        places = np.hstack([ends[:, :1], ends[:, :1] + widths * np.sort(fractions), ends[:, 1:]])
        inside = function(places[:, 1:-1].ravel()).reshape(*fractions.shape, -1)
        samples = np.hstack([heights[:, :1], inside[each[:, 0], :, column], heights[:, 1:]])
        crossing = np.diff(samples > 0).argmax(axis=1)[:, None] + pair
        ends, heights = places[each, crossing], samples[each, crossing]
    return ends[:, 0], column
