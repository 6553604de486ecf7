"""Moves the mesh with the switches that it holds in place (see pinned.py), while the cost falls."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from workbench.ode.following import Arrival, Follower, Goal
from workbench.ode.grid import Grid
from workbench.ode.newton import Event, Halt, Position
from workbench.ode.start import within
from workbench.ode.transcription import Transcription
from workbench.status import Status

_MOVES, _FAILURES, _STEPS_PER_MOVE = 15, 3, 120
_SHARE = 0.1  # of the tolerance


def released(
    best: Arrival, goal: Goal, new_follower: Callable[[], Follower]
) -> Generator[Event, None, Arrival]:
    """The best answer found. Its estimate holds what further moves might still gain."""
    failures = 0  # in a row
    for _ in range(_MOVES if goal.adaptive and best.status is Status.SOLVED else 0):
        pins, old = best.accuracy.pins, best.here.position.nlp
        if pins is None or best.accuracy.pinning <= _SHARE * goal.tol or failures == _FAILURES:
            break
        tried = replace(pins, radius=np.abs(pins.moves).max() / 3**failures)
        grid = Grid(tried.warped(old.grid.breaks, goal.keep))
        moved = Position(Transcription(old.instance, grid, old.scaling), best.here.position.point)
        steps = new_follower().rejoin(replace(best.here, position=moved), tried.gain / 100)
        failures += 1
        try:
            trial = yield from within(_STEPS_PER_MOVE, steps)
        except Halt:
            continue
        found = trial.accuracy.pins
        if trial.status is Status.SOLVED and _cost(trial) < _cost(best):
            best, failures = trial, 0
            best.accuracy.pins = found and found.after(pins)
        elif found and len(found.slopes) == len(pins.slopes) and found.slopes @ tried.moves > 0:
            best.accuracy.pins, failures = replace(pins, radius=tried.radius / 3), 0  # too far
    return best


def _cost(arrival: Arrival) -> float:
    position = arrival.here.position
    return position.at.objective * position.nlp.scaling.objective
