"""The time as a function of τ. Each segment of the timeline has an equal share of [0, 1]."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import casadi as ca

from workbench.model.formulas.arithmetic import at_most, less, minus, plus, stacked, times, total
from workbench.model.formulas.formula import Formula
from workbench.model.ode.timeline import Timeline

# A knot belongs to the segment that it ends, with this much room for rounding in τ.
SEAM = 3e-14


class Clock:
    """Its unknowns are the times of the free knots, and then the lengths of the free segments."""

    def __init__(self, timeline: Timeline, tau: ca.SX, number: Callable[[Formula], Any]) -> None:
        self.timeline, self.tau, self.segments = timeline, tau, len(timeline.phases)
        self.within = cache(self._within)
        given = cache(number)
        self.knots = [given(time) if time else ca.SX.sym("knot") for time in timeline.times[:-1]]
        self.lengths = [given(own) if own else ca.SX.sym("length") for own in timeline.lengths]
        self.free_knots = [self.knots[knot] for knot in timeline.free_knots]
        self.free_lengths = [self.lengths[segment] for segment in timeline.free_segments]
        self.unknowns = stacked(*self.free_knots, *self.free_lengths)
        last = timeline.times[-1]
        self.knots.append(given(last) if last else plus(self.knots[-1], self.lengths[-1]))
        begin, length = self._by_segment(self.knots[:-1]), self._by_segment(self.lengths)
        self.pace = times(self.segments, length)  # dt/dτ
        share = minus(times(self.segments, tau), self._by_segment(range(self.segments)))
        self.t = plus(begin, times(length, share))

    def pace_with(self, length: ca.SX) -> Any:
        """`pace`, where this one symbol stands for the length of each free segment."""
        lengths = zip(self.timeline.lengths, self.lengths)
        return times(self.segments, self._by_segment([own if f else length for f, own in lengths]))

    def _within(self, segments: tuple[int, ...]) -> Any:
        """1 where τ lies in one of these segments, else 0."""
        runs = []
        for _, run in groupby(enumerate(segments), lambda pair: pair[1] - pair[0]):
            first, *rest = (segment for _, segment in run)
            last = (rest or [first])[-1] + 1
            after = less(first / self.segments + SEAM, self.tau) if first else 1.0
            before = at_most(self.tau, last / self.segments + SEAM) if last < self.segments else 1.0
            runs.append(times(after, before))
        return total(runs)

    def _by_segment(self, values: Sequence[Any]) -> Any:
        keys = [v.element_hash() if isinstance(v, ca.SX) else v for v in values]
        return total(self._only(own, values[own[0]]) for own in _groups(keys).values())

    def _only(self, segments: tuple[int, ...], value: Any, otherwise: float = 0.0) -> Any:
        # Unlike a product with 0, a choice lets no NaN through, and neither do its derivatives.
        if len(segments) == self.segments:
            return value
        if otherwise == 0:
            return ca.SX.binary(ca.OP_IF_ELSE_ZERO, self.within(segments), value)
        return ca.if_else(self.within(segments), value, otherwise)

    def during(self, phases: Sequence[int], value: Any, otherwise: float = 0.0) -> Any:
        segments = tuple(s for s, phase in enumerate(self.timeline.phases) if phase in phases)
        return self._only(segments, value, otherwise)

    def by_phase(self, options: Sequence[Any], value: Callable[[Any, tuple[int, ...]], Any]) -> Any:
        """The value of each phase's option, or 0 for None. Equal options are evaluated once."""
        groups = _groups(options).items()
        return total(self.during(own, value(key, own)) for key, own in groups if key is not None)


def _groups(keys: Sequence[Hashable]) -> dict[Hashable, tuple[int, ...]]:
    groups: dict[Hashable, tuple[int, ...]] = {}
    for index, key in enumerate(keys):
        groups[key] = (*groups.get(key, ()), index)
    return groups
