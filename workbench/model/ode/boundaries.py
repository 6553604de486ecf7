"""The start and the end of each phase: which are given, where the others can lie, and a guess."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.formulas.formula import Formula, part
from workbench.model.formulas.syntax import Node
from workbench.model.ode.structure import ODEStructure, Time, Variable

_ROUNDING = 1e-12  # of the times: 0.1 + 0.2 is the same time as 0.3


class Boundaries:
    """Lists with an entry for the start, and then one for each phase's end."""

    def __init__(self, structure: ODEStructure, number: Callable[[Formula], float]) -> None:
        self._phases, self._number = structure.phases, number
        self._ends = [structure.start, *(phase.end for phase in self._phases)]
        self._places = [
            "time.start",
            *(p.place("end") if p.name else "time.end" for p in self._phases),
        ]
        ranges = [self._range(*pair, -math.inf) for pair in zip(self._ends, self._places)]
        lengths = [self._range(p.duration, p.place("duration"), 0.0) for p in self._phases]
        self.earliest, self.latest = map(list, zip(*ranges))
        self.shortest, self.longest = map(list, zip(*lengths))
        finite = [
            abs(t)
            for pair in ranges + lengths
            for t in pair
            if math.isfinite(t) and pair[0] == pair[1]
        ]
        self.hair = _ROUNDING * max(finite, default=0.0) or 1e-300
        self.times = [end if isinstance(end, Formula) else None for end in self._ends]
        self._narrow()

    def _range(self, time: Time | None, place: str, floor: float) -> tuple[float, float]:
        def value(formula: Formula | None, key: str, otherwise: float) -> float:
            if formula and not math.isfinite(self._number(formula)):
                raise ProblemError(f"{shown(formula.text)} has no finite value.", place + key)
            return self._number(formula) if formula else otherwise

        if isinstance(time, Variable):
            low, high = value(time.min, ".min", floor), value(time.max, ".max", math.inf)
            value(time.guess[0] if time.guess else None, ".guess", 0.0)
        else:
            low, high = value(time, "", floor), value(time, "", math.inf)
        if high < floor:
            raise ProblemError(f"A duration is at least 0, not {high:.10g}.", place)
        if low > high:
            raise ProblemError(f"min ({low:.10g}) is above max ({high:.10g}).", place)
        return max(low, floor), high

    def _narrow(self) -> None:
        """Each boundary limits those after it, and then those before it."""
        earliest, latest, times = self.earliest, self.latest, self.times
        for index, phase in enumerate(self._phases):
            low, high = earliest[index] + self.shortest[index], latest[index] + self.longest[index]
            self._check(index, low, high)
            if times[index + 1] is None:
                times[index + 1] = _shifted(times[index], "+", phase.duration)
            self._clip(index + 1, low, high)
        for index, phase in reversed(list(enumerate(self._phases))):
            if times[index] is None:
                times[index] = _shifted(times[index + 1], "-", phase.duration)
            self._clip(
                index,
                earliest[index + 1] - self.longest[index],
                latest[index + 1] - self.shortest[index],
            )
        if not latest[-1] > earliest[0]:
            raise ProblemError("The phases leave no time between start and end.", self._places[-1])

    def _clip(self, index: int, low: float, high: float) -> None:
        if time := self.times[index]:
            self.earliest[index] = self.latest[index] = self._number(time)
        else:
            self.earliest[index] = min(max(self.earliest[index], low), self.latest[index])
            self.latest[index] = max(min(self.latest[index], high), self.earliest[index])

    def _check(self, index: int, low: float, high: float) -> None:
        phase, end, place = self._phases[index], self.latest[index + 1], self._places[index + 1]
        if not phase.name:
            if math.isfinite(guess := self._guessed(phase.end)):
                end = min(end, guess)
            if end <= low:
                raise ProblemError(
                    f"The end ({end:.10g}) must come after the start ({low:.10g}).", place
                )
        if end < low - self.hair or self.earliest[index + 1] > high + self.hair:
            side = f"before {low:.10g}" if end < low else f"after {high:.10g}"
            raise ProblemError(
                f"The phase {phase.name} cannot end {side}, given its duration and what comes "
                "before it. An end counts from t = 0, and a duration from the phase's start.",
                place,
            )

    def _guessed(self, time: Time | None) -> float:
        formula = (time.guess[0] if time.guess else None) if isinstance(time, Variable) else time
        return self._number(formula) if formula else math.nan

    def phases_at(self, times: np.ndarray, place: str) -> np.ndarray:
        """The phase that holds each given time, whatever the free boundaries do."""
        earliest, latest = np.array(self.earliest), np.array(self.latest)
        for t in times[~((times >= earliest[0] - self.hair) & (times <= latest[-1] + self.hair))]:
            horizon = f"{earliest[0]:.10g} to {latest[-1]:.10g}"
            raise ProblemError(f"The time {t:.10g} lies outside the horizon, {horizon}.", place)
        for index in np.flatnonzero(earliest < latest).tolist():
            crossed = (times > earliest[index] + self.hair) & (times < latest[index] - self.hair)
            for t in times[crossed][[-1 if index else 0]] if crossed.any() else ():
                key = (
                    "a max"
                    if index == 0
                    else "a min"
                    if index == len(self._phases)
                    else "a min or max"
                )
                raise ProblemError(
                    f"{self._places[index]} is free, and could lie on either side of the time "
                    f"{t:.10g}. Give it {key} that keeps it on one side.",
                    place,
                )
        return np.searchsorted(earliest[1:-1], times - self.hair)

    def guess(self, use_ranges: bool) -> list[float]:
        """Those that are given; else an even share of the time up to the next one that is."""
        targets = np.array(
            [self._number(t) if t else self._guessed(e) for t, e in zip(self.times, self._ends)]
        )
        lengths = np.array([self._guessed(phase.duration) for phase in self._phases])
        known = np.fmax(lengths, np.diff(targets))
        usual = float(known[known > 0].mean()) if (known > 0).any() else 1.0
        times = [self._first_guess(targets, usual)]
        for index, before in enumerate(times):
            if index == len(lengths):
                break
            low = max(self.earliest[index + 1], before + self.shortest[index])
            high = min(self.latest[index + 1], before + self.longest[index])
            end = (
                targets[index + 1] if math.isfinite(targets[index + 1]) else before + lengths[index]
            )
            if math.isnan(end):
                end = before + _even_share(targets[index + 1 :] - before, lengths[index:])
            last = index + 1 == len(lengths)
            no_room = not last and end >= self.latest[index + 2] and not self.times[index + 1]
            if no_room or (math.isnan(end) and use_ranges and math.isfinite(high)):
                end = (low + high) / 2
            if not end > before:
                end = before + (2 * (low - before) or usual)
            times.append(float(np.clip(end, low, max(low, high))))
        return times

    def _first_guess(self, targets: np.ndarray, usual: float) -> float:
        low, high = self.earliest[0], self.latest[0]
        later = min([high, *targets[1:][np.isfinite(targets[1:])]])
        options = targets[0], (low + later) / 2, later - usual, low + usual, 0.0
        return float(np.clip(next(filter(math.isfinite, options)), low, high))


def _even_share(reach: np.ndarray, lengths: np.ndarray) -> float:
    """Of the time up to the next known end, for each phase whose length is not known."""
    for index in np.flatnonzero(np.isfinite(reach))[:1]:
        between = lengths[: index + 1]
        return (reach[index] - np.nansum(between)) / np.isnan(between).sum()
    return math.nan


def _shifted(time: Formula | None, sign: str, duration: Time | None) -> Formula | None:
    if not (time and isinstance(duration, Formula)):
        return None
    kind, signs, terms = time.tree
    if kind != "sum":  # a chain stays flat, however many phases add to it
        signs, terms = (), (time.tree,)
    return part(Node("sum", (*signs, sign), (*terms, duration.tree)))
