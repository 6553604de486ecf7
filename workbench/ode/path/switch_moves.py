"""Moves the mesh with the switches that it holds in place (see switches.py), while J falls."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from workbench.ode.collocation.transcription import Transcription
from workbench.ode.newton.events import Event, Halt, within
from workbench.ode.newton.system import Position
from workbench.ode.path.following import Follower
from workbench.ode.path.goal import Arrival, Goal
from workbench.status import Status

_MOVES = 15  # they converge like the secant method, so more do not help
_FAILURES = 3  # in a row, each with a third of the move before
_STEPS_PER_MOVE = 120  # about two whole solves
_SHARE = 0.1  # of the tolerance


def is_pinned(arrival: Arrival, goal: Goal) -> bool:
    return goal.adaptive and arrival.status is Status.SOLVED and arrival.pinning > _SHARE * goal.tol


def with_switches_moved(
    best: Arrival, goal: Goal, new_follower: Callable[[], Follower]
) -> Generator[Event, None, Arrival]:
    """The best answer found. Its pins hold what further moves might still gain."""
    failures = 0
    for _ in range(_MOVES):
        pins, old = best.pins, best.here.position.nlp
        if pins is None or not is_pinned(best, goal) or failures == _FAILURES:
            break
        tried = replace(pins, radius=np.abs(pins.moves).max() / 3**failures)
        grid = replace(old.grid, breaks=tried.warped(old.grid.breaks, goal.keep))
        moved = Position(Transcription(old.instance, grid, old.scaling), best.here.position.point)
        steps = new_follower().rejoin(replace(best.here, position=moved), tried.gain / 100)
        failures += 1
        try:
            trial = yield from within(_STEPS_PER_MOVE, steps)
        except Halt:
            continue
        found = trial.pins
        if trial.status is Status.SOLVED and trial.here.cost < best.here.cost:
            best, failures = replace(trial, pins=found and found.after(pins)), 0
        elif found and len(found.slopes) == len(pins.slopes) and found.slopes @ tried.moves > 0:
            best, failures = (
                replace(best, pins=replace(pins, radius=tried.radius / 3)),
                0,
            )  # too far
    return best
