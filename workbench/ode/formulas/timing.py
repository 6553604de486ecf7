"""From τ to the user's time and back, for given values of the static unknowns."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from workbench.model.formulas.formula import Formula
from workbench.model.ode.timeline import Timeline
from workbench.ode.symbols.clock import SEAM

_SAME_TIME = 1e-13  # relatively: a time this close after a knot is the knot's own


class Timing:
    """The times of the knots and the lengths of the segments."""

    def __init__(self, knots: np.ndarray, lengths: np.ndarray) -> None:
        self.knots, self.lengths = knots, lengths
        self.duration = sum(lengths.tolist())

    def time_of(self, tau: np.ndarray | float) -> np.ndarray:
        count = len(self.lengths)
        if count == 1:
            return self.knots[0] + self.lengths[0] * tau
        # Until the ends' equalities hold, a segment need not reach the next knot.
        return np.interp(
            np.multiply(tau, count), np.arange(count + 1), np.maximum.accumulate(self.knots)
        )

    def tau_of(self, t: np.ndarray | float) -> np.ndarray:
        """As a flat array. Before and after the horizon its ends stand in."""
        t, knots = np.ravel(t).astype(float), np.maximum.accumulate(self.knots)
        segment = np.searchsorted(knots[1:-1] + _SAME_TIME * np.abs(knots).max(), t)
        spans = np.maximum(np.diff(knots) if len(knots) > 2 else self.lengths, 1e-300)
        return (segment + np.clip((t - knots[segment]) / spans[segment], 0, 1)) / len(spans)

    def pace(self, tau: np.ndarray) -> np.ndarray:
        """dt/dτ."""
        return self.paces[segments_at(tau, len(self.lengths))]

    @property
    def paces(self) -> np.ndarray:
        """dt/dτ in each segment."""
        return len(self.lengths) * self.lengths


class Timer:
    """Makes a `Timing` from the static unknowns, of which the free times and lengths are last."""

    def __init__(self, timeline: Timeline, number: Callable[[Formula], float]) -> None:
        self._timeline = timeline
        given = (*timeline.times, *timeline.lengths)
        self._given = np.array([number(formula) if formula else 0.0 for formula in given])
        lengths = [len(timeline.times) + segment for segment in timeline.free_segments]
        self._free = np.array(timeline.free_knots + lengths, dtype=np.intp)

    def __call__(self, parameters: np.ndarray) -> Timing:
        both, count = self._given.copy(), len(self._timeline.times)
        both[self._free] = parameters[len(parameters) - len(self._free) :]
        if self._timeline.times[-1] is None:
            both[count - 1] = both[count - 2] + both[-1]
        return Timing(both[:count], both[count:])


def segments_at(tau: np.ndarray, count: int) -> np.ndarray:
    """The segment of each τ, as the formulas see it."""
    return _seams(count).searchsorted(tau)


@cache
def _seams(count: int) -> np.ndarray:
    return np.arange(1, count) / count + SEAM
