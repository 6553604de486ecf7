"""The horizon cut into segments, along each of which the time is linear in the mesh's τ.

A knot between two segments is the end of a phase or a waypoint. Where such a knot can move, further
ones enclose the readings and the data's corners beside it, so that those keep their times.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.errors import ProblemError
from workbench.model import fields, limits
from workbench.model.data.tables import Table
from workbench.model.formulas.formula import Formula, parse, part
from workbench.model.formulas.functions import AT
from workbench.model.formulas.syntax import Node
from workbench.model.ode.boundaries import Boundaries
from workbench.model.ode.structure import ODEStructure, Phase, Time, Variable


class TimeLimit(NamedTuple):
    """On the time of the knot `last`, or on the time from the knot `first` to it."""

    label: str
    first: int | None
    last: int
    relation: str
    bound: Formula


@dataclass(frozen=True)
class Timeline:
    """Problems that differ only in their constants mostly share one."""

    phases: tuple[int, ...]  # of each segment
    times: tuple[Formula | None, ...]  # of each knot, the two ends included; None if it is free
    lengths: tuple[Formula | None, ...]  # of each segment
    waypoints: tuple[tuple[str, int], ...]  # the text of each time in at(...), and its knot
    limits: tuple[TimeLimit, ...]

    @cached_property
    def free_knots(self) -> list[int]:
        """Those whose time is an unknown. The last one's follows from the last length."""
        return [knot for knot, time in enumerate(self.times[:-1]) if time is None]

    @cached_property
    def free_segments(self) -> list[int]:
        return [segment for segment, length in enumerate(self.lengths) if length is None]

    @cached_property
    def fixed_segments(self) -> np.ndarray:
        """For each segment, whether both its ends are given."""
        given = np.array([time is not None for time in self.times])
        return given[:-1] & given[1:]

    def knots_of(self, phase: int) -> tuple[int, int]:
        first = self.phases.index(phase)
        return first, first + self.phases.count(phase)


class _Knot(NamedTuple):
    time: Formula | None
    earliest: float
    latest: float


class Schedule:
    """The timeline of a problem, with the numbers that its constants give."""

    def __init__(self, structure: ODEStructure, number: Callable[[Formula], float]) -> None:
        self._structure, self._number = structure, number
        self._ends = ends = Boundaries(structure, number)
        self._inner: list[list[_Knot]] = [[] for _ in structure.phases]
        stops = self._place_waypoints()
        if not structure.is_classic:
            self._enclose_data()
        knots, phases = [_Knot(ends.times[0], ends.earliest[0], ends.latest[0])], []
        for index, inner in enumerate(self._inner):
            end = _Knot(ends.times[index + 1], ends.earliest[index + 1], ends.latest[index + 1])
            knots += [*sorted(inner, key=lambda knot: knot.earliest), end]
            phases += [index] * (len(inner) + 1)
        what = "states at the ends of phases and at waypoints"
        fields.at_most((len(phases) - 1) * len(structure.states), limits.LINKS, what, "states")
        times = tuple(knot.time for knot in knots)
        self.earliest, self.latest = np.array([knot[1:] for knot in knots]).T
        self._segments, self._phases = len(phases), phases
        lengths = tuple(map(self._length, range(len(phases)), times, times[1:]))
        waypoints = tuple((text, round(self.place(t).item() * len(phases))) for text, t in stops)
        self.timeline = Timeline(
            tuple(phases), times, lengths, waypoints, tuple(self._limits(lengths))
        )

    def place(self, t: float | Sequence[float]) -> np.ndarray:
        """The τ of given times. One that lies on a knot is that knot's."""
        times, known = np.atleast_1d(t), np.flatnonzero(self.earliest == self.latest)
        after = np.searchsorted(self.earliest[known], times - self._ends.hair)
        before, after = known[np.maximum(after - 1, 0)], known[after]
        rest = self.earliest[after] - times
        span = np.maximum(self.earliest[after] - self.earliest[before], 1e-300)
        return (after - np.where(rest > self._ends.hair, rest, 0.0) / span) / self._segments

    def guess(self, use_ranges: bool = True) -> np.ndarray:
        """The time of each knot."""
        times, boundaries = self.earliest.copy(), self._ends.guess(use_ranges)
        times[np.searchsorted(self._phases, np.arange(len(boundaries)))] = boundaries
        return times

    def length_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest length of each segment."""
        whole = np.bincount(self._phases)[self._phases] == 1
        shortest = np.where(whole, np.take(self._ends.shortest, self._phases), 0.0)
        return (
            np.maximum(self.earliest[1:] - self.latest[:-1], shortest),
            np.minimum(
                self.latest[1:] - self.earliest[:-1], np.take(self._ends.longest, self._phases)
            ),
        )

    def _place_waypoints(self) -> list[tuple[str, float]]:
        structure, stops = self._structure, dict[str, float]()
        places = ["objective.terminal", *(c.place for c in structure.boundary for _ in "lr")]
        for formula, place in () if structure.is_classic else zip(structure.at_ends, places):
            for node in formula.nodes() if AT in formula.calls else ():
                if node[:2] == ("call", AT) and all(t.name != AT for t in structure.tables):
                    value, time = map(part, node.children)
                    stops[time.text] = t = self._number(time)
                    fields.at_most(len(stops), limits.WAYPOINTS, "times in at(...)", place)
                    (phase,) = self._ends.phases_at(np.array([t]), place)
                    _check_instant(structure, phase, value, place)
                    if not self._has_knot(phase, t):
                        self._inner[phase].append(_Knot(time, t, t))
        return list(stops.items())

    def _known(self, phase: int) -> list[_Knot]:
        ends = self._ends
        first, last = (
            _Knot(ends.times[i], ends.earliest[i], ends.latest[i]) for i in (phase, phase + 1)
        )
        return [first, *sorted(self._inner[phase], key=lambda knot: knot.earliest), last]

    def _has_knot(self, phase: int, t: float) -> bool:
        hair = self._ends.hair
        return any(
            k.earliest == k.latest and abs(k.earliest - t) <= hair for k in self._known(phase)
        )

    def _enclose_data(self) -> None:
        """Readings must not move with any knot, and corners not with a free one."""
        structure = self._structure
        readings: list[list[float]] = [[] for _ in structure.phases]
        for measurement in structure.measurements:
            place, times = f"measurements.{measurement.name}", np.array(measurement.t)
            phases = self._ends.phases_at(times, f"{place}.t")
            for phase in np.unique(phases).tolist():
                _check_instant(structure, phase, measurement.model, f"{place}.model")
                readings[phase] += times[phases == phase].tolist()
        for index, phase in enumerate(structure.phases):
            self._enclose(index, sorted(readings[index]), _can_move)
            self._enclose(index, _corners(structure, phase), lambda time: time is None)

    def _enclose(
        self, phase: int, times: list[float], moves: Callable[[Formula | None], bool]
    ) -> None:
        knots, hair = self._known(phase), self._ends.hair
        for before, after in zip(knots, knots[1:]):
            # A time at the edge of a free knot's range needs a knot of its own.
            low = before.latest + (hair if before.earliest == before.latest else -hair)
            high = after.earliest - (hair if after.earliest == after.latest else -hair)
            inside = times[bisect_right(times, low) : bisect_left(times, high)]
            for t in inside[:1] * moves(before.time) + inside[-1:] * moves(after.time):
                if not self._has_knot(phase, t):
                    self._inner[phase].append(_Knot(parse(t), t, t))

    def _length(self, segment: int, begin: Formula | None, end: Formula | None) -> Formula | None:
        if begin and end:
            return part(Node("sum", ("-",), (end.tree, begin.tree)))
        phase = self._phases[segment]
        duration = self._structure.phases[phase].duration
        return duration if isinstance(duration, Formula) and not self._inner[phase] else None

    def _limits(self, lengths: Sequence[Formula | None]) -> Iterator[TimeLimit]:
        """All that the ranges of the times ask for, but what follows from the rest."""
        structure, ends = self._structure, self._ends
        if ends.times[0] is None:
            yield from self._of("t0", structure.start, None, 0, -math.inf)
        for index, phase in enumerate(structure.phases):
            first = self._phases.index(index)
            last, found = first + self._phases.count(index), list[TimeLimit]()
            free = [segment for segment in range(first, last) if lengths[segment] is None]
            if ends.times[index + 1] is None:
                name = f"end of {phase.name}" if phase.name else "tf"
                found += self._of(name, phase.end, None, last, self.earliest[last - 1])
            if free:
                found += self._of(f"duration of {phase.name}", phase.duration, first, last, 0.0)
            yield from found
            # A least duration keeps the length positive, and so does the least final time.
            floors = {limit.first for limit in found if limit.relation == ">="}
            from_fixed = last == self._segments and ends.times[index] is not None
            if not (last == first + 1 and (first in floors or (None in floors and from_fixed))):
                for segment in free:
                    label = f"duration of {phase.name} >= 0" if phase.name else "tf > start"
                    yield TimeLimit(label, segment, segment + 1, ">=", parse(0))

    def _of(
        self, name: str, time: Time | None, first: int | None, last: int, floor: float
    ) -> Iterator[TimeLimit]:
        if time is None:
            return
        low, high = (time.min, time.max) if isinstance(time, Variable) else (time, time)
        if low and high and self._number(low) == self._number(high):
            yield TimeLimit(f"{name} == {low.text}", first, last, "==", low)
            return
        if low and self._number(low) > floor:
            yield TimeLimit(f"{name} >= {low.text}", first, last, ">=", low)
        if high:
            yield TimeLimit(f"{name} <= {high.text}", first, last, "<=", high)


def _can_move(time: Formula | None) -> bool:
    return time is None or bool(time.names - {"pi"})


def _corners(structure: ODEStructure, phase: Phase) -> list[float]:
    """Of the tables that the phase reads at t itself."""
    tables = {t.name: t for t in structure.tables if isinstance(t, Table) and t.has_corners}
    called = {
        node.value
        for formula in (phase.formulas if tables else ())
        for node in (formula.nodes() if formula.calls & tables.keys() else ())
        if node.kind == "call" and node.value in tables and node.children == (Node("name", "t"),)
    }
    return sorted(corner for name in called for corner in tables[name].corners[0].tolist())


def _check_instant(structure: ODEStructure, index: int, formula: Formula, place: str) -> None:
    """The reader knows a time's phase only once the constants have values."""
    phase = structure.phases[index]
    controls = {control.name for control in structure.controls}
    for name in sorted(phase.behind(formula.names) - dict(phase.definitions).keys()):
        if name in controls or name in structure.defined:
            raise ProblemError(
                f"That time lies in the phase {phase.name}, in which {name} has no value at one "
                "instant.",
                place,
            )
