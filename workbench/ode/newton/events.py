"""What the algorithms yield after each Newton step, and how they end early.

Each algorithm is a generator of events that returns its result, so they nest with `yield from`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from workbench.ode.collocation.transcription import Point
from workbench.ode.iterate import Phase
from workbench.ode.newton.system import NewtonSystem, Position
from workbench.status import Status

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class Event:
    """What the algorithms yield after each Newton step."""

    position: Position
    mu: float
    phase: Phase
    details: dict = field(default_factory=dict)  # further fields of `Step`
    is_step: bool = True  # false for a starting point that is reported as iterate 0

    @property
    def cost(self) -> float:
        """The objective as a minimum, unscaled."""
        return self.position.at.objective * self.position.nlp.scaling.objective


@dataclass(frozen=True, eq=False, kw_only=True)
class PathPoint(Event):
    """The step that arrives on the path, with its factorization. It is returned, not yielded."""

    system: NewtonSystem
    error: float = math.inf  # of the objective, relatively, from the barrier and the mesh

    @cached_property
    def tangent(self) -> Point:
        """dv/dμ."""
        if not self.position.point.w.size:
            return self.position.point.scaled(0.0)
        return self.system.solve(self.system.by_mu())


Reaching = Generator[Event, None, PathPoint]


def completed(steps: Generator[Event, None, T]) -> T:
    """What the steps return, for a caller that does not report them."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def within(count: int, steps: Generator[Event, None, T]) -> Generator[Event, None, T]:
    """The same steps, if there are at most `count`."""
    for _ in range(count):
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value
        yield event
    raise Halt(Status.STALLED)


def shown_as(
    change: Callable[[Event], Event], steps: Generator[Event, None, T]
) -> Generator[Event, None, T]:
    """The steps of a related problem, each reported as a point of the user's own."""
    while True:
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value
        yield change(event)


def until(
    steps: Generator[Event, None, T], finding: Callable[[Position], U | None]
) -> Generator[Event, None, T | U]:
    """The same steps, but they end early with the first finding about a position."""
    while True:
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value
        yield event
        if (found := finding(event.position)) is not None:
            return found


class OutOfBudgetError(Exception):
    """Raised inside an algorithm that has used up its steps or its time."""


class Halt(Exception):  # noqa: N818
    """The run cannot go on from here."""

    def __init__(self, status: Status, cause: str = "", position: Position | None = None) -> None:
        super().__init__(cause)
        self.status, self.cause, self.position = status, cause, position
