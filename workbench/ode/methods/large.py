"""Large problems under a short time limit, which one derivative or factorization may outlast."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from workbench import apart
from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.iterate import ODEIterate
from workbench.ode.results.recording import Events, Record, recorded, unstarted
from workbench.ode.results.solution import ODESolution

_SHORT_SECONDS = 60.0  # against a longer limit, one call is too brief to pay for a process
_WIDE = 40  # states and controls, from which a step can take seconds
_HEAVY = 100_000  # their number times the terms of the formulas: the same for differentiating
_GRACE, _GRACE_SECONDS = 1.05, 1.0  # for the process to start, and to end by itself


def is_large(problem: Any) -> bool:
    if not isinstance(problem, ODESnapshot):
        return False
    structure = problem.structure
    width = len(structure.states) + len(structure.controls) + len(structure.parameters)
    return width >= _WIDE or width * structure.terms >= _HEAVY


def needs_a_process(problem: ODESnapshot, seconds: float) -> bool:
    return seconds <= _SHORT_SECONDS and not apart.in_worker and is_large(problem)


def recorded_apart(
    algorithm: Callable[[list[str]], Events],
    problem: ODESnapshot,
    method: str,
    settings: Mapping[str, Any],
) -> Generator[ODEIterate, None, ODESolution]:
    """Like `recorded`, but in a process that is ended if a step overruns the time limit."""
    steps = apart.streamed(
        partial(_solutions_so_far, algorithm, problem, method, settings),
        _GRACE * settings["max_seconds"] + _GRACE_SECONDS,
        spare_first=True,
    )
    record, began, paused = Record(), time.perf_counter(), 0.0
    latest = next(steps)
    try:
        while True:
            latest = next(steps)
            record.add(latest.last)
            paused -= time.perf_counter()
            yield latest.last
            paused += time.perf_counter()
    except StopIteration as end:
        return replace(end.value, problem=problem)
    except TimeoutError:
        seconds = time.perf_counter() - began - paused
        history = {"path": tuple(record.path), "steps": tuple(record.steps)}
        return replace(latest, problem=problem, seconds=seconds, **history)
    finally:
        steps.close()


def _solutions_so_far(
    algorithm: Callable[[list[str]], Events],
    problem: ODESnapshot,
    method: str,
    settings: Mapping[str, Any],
) -> Generator[ODESolution, None, ODESolution]:
    """What the caller returns if time is up: at first the guess, and then each iterate."""
    yield replace(unstarted(problem, method, settings), problem=None)
    latest: list[ODESolution] = []
    steps = recorded(algorithm, problem, method, settings, latest.append)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return replace(end.value, problem=None)
        yield replace(latest.pop(), problem=None)
