"""The way onto the central path from a plain guess.

Newton steps come first, since they are the quickest when they work. After them comes the penalty
method, from the same guess and then from others.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from workbench.ode import guess, scaling, shooting
from workbench.ode.descent import Descent, Indefinite, unbounded
from workbench.ode.grid import Grid
from workbench.ode.instance import Instance, Trajectory
from workbench.ode.iterate import Phase
from workbench.ode.newton import Event, Halt, PathPoint, Position, until
from workbench.ode.penalty import Penalty
from workbench.ode.probing import guessed_sizes
from workbench.ode.remesh import carried, resampled, unwrapped
from workbench.ode.transcription import Point, Transcription
from workbench.status import Status

FIRST_MU = 0.1  # in scaled units: the barrier weighs a tenth of the objective
FIRST_DAMPING = 1.0
_RESTORATIONS = 4
_OUTGROWN, _REGROWTHS, _ENDLESS = 30.0, 10, 1e11
_SEARCH_INTERVALS = 25
T = TypeVar("T")
Reaching = Generator[Event, None, PathPoint]


@dataclass(frozen=True)
class Attempt:
    softness: float  # of the penalty method; zero for Newton steps alone
    steps: int
    stretch: float = 1.0  # of a free duration
    simulate: bool = False
    shot: int | None = None  # the seed of a search among random controls
    heed: bool = True  # the user's guesses, and the middles of ranges
    noise: float = 0.01
    finer: int = 1  # a coarse mesh can be infeasible where the problem is not
    hasty: bool = True


def attempts(instance: Instance, may_refine: bool) -> Iterator[Attempt]:
    free_time = instance.equations.free_time
    yield Attempt(0.0, 60)
    yield Attempt(1e-3, 80)
    if free_time:
        yield Attempt(1e-3, 80, stretch=5.0)
    yield Attempt(1e-4, 100, simulate=True)
    if free_time:
        yield Attempt(1e-4, 80, stretch=30.0)
        yield Attempt(1e-3, 60, stretch=0.05)
        if math.isinf(instance.upper[-1]):
            yield from (Attempt(1e-3, 60, stretch=stretch) for stretch in (1e3, 1e5))
    yield Attempt(1e-3, 80, heed=False)
    yield from (Attempt(softness, 100, shot=seed) for seed in (0, 1) for softness in (0.0, 1e-4))
    yield Attempt(1e-2, 80, noise=0.3, stretch=2.0)
    yield Attempt(1e-5, 200, finer=4 if may_refine else 1, hasty=False)


def begin(
    instance: Instance, grid: Grid, attempt: Attempt, hint: Trajectory | None = None
) -> Reaching:
    """One attempt to reach the path at `FIRST_MU`, from the hint or else from the guess."""
    if not attempt.hasty or grid.intervals <= 2 * _SEARCH_INTERVALS:
        return (yield from _search(instance, grid, attempt, hint))
    if not attempt.softness:
        with suppress(Indefinite):
            return (yield from _search(instance, grid, attempt, hint, convex_only=True))
    # The search may be long, and what it finds does not depend on the mesh.
    found = yield from _search(instance, Grid.uniform(_SEARCH_INTERVALS), attempt, hint)
    yield Event(found.position, FIRST_MU, "start", found.details)
    coarse, point = found.position.nlp, unwrapped(found.position).point
    nlp = Transcription(instance, grid, coarse.scaling, FIRST_DAMPING)
    position = carried(
        nlp, coarse.trajectory(point.x), coarse.multipliers(point, FIRST_MU), FIRST_MU
    )
    return (yield from within(attempt.steps, reach_path(position, FIRST_MU, 0.5, "start")))


def _search(
    instance: Instance,
    grid: Grid,
    attempt: Attempt,
    hint: Trajectory | None,
    convex_only: bool = False,
) -> Reaching:
    if attempt.finer > 1:
        grid = replace(
            grid, breaks=np.append(grid.spread(np.arange(attempt.finer) / attempt.finer), 1.0)
        )
    plain = (
        resampled(hint, grid)
        if hint
        else guess.plain_guess(instance, grid, attempt.stretch, attempt.heed)
    )
    if attempt.simulate:
        plain = shooting.simulated(instance, plain)
    if attempt.shot is not None:
        plain = shooting.best_shot(instance, plain, attempt.shot)
    firsts: list[Position] = []
    for _ in range(_REGROWTHS):
        position = first_position(instance, plain, attempt.noise)
        steps = within(attempt.steps, _steps(position, attempt, convex_only))
        reached = yield from until(steps, partial(_outgrown, position))
        if isinstance(reached, PathPoint):
            return reached
        plain = reached.nlp.trajectory(reached.point.x)
        firsts.append(position)
        scale = reached.nlp.scaling.objective / firsts[0].nlp.scaling.objective
        if firsts[0].at.objective - scale * reached.at.objective > _ENDLESS:
            raise unbounded(reached)
    raise Halt(Status.STALLED)


def _steps(position: Position, attempt: Attempt, convex_only: bool) -> Reaching:
    if attempt.softness:
        near = yield from Penalty(FIRST_MU, attempt.softness).run(position, 0.03, attempt.hasty)
        return (yield from reach_path(near, FIRST_MU, 0.5, "start", attempt.hasty))
    reached = yield from Descent(FIRST_MU, 3, convex_only).run(position, 0.5, "start")
    if isinstance(reached, PathPoint):
        return reached
    raise Halt(Status.STALLED)


def _outgrown(first: Position, position: Position) -> Position | None:
    """The position, if its objective has left the scale of the first one behind."""
    if first.at.objective - position.at.objective <= _OUTGROWN:
        return None
    distance = np.abs(position.point.x - first.point.x).max()
    return position if position.violation(FIRST_MU) < 0.1 * distance else None


def enter_path(instance: Instance, grid: Grid, hint: Trajectory | None) -> Reaching:
    """The first attempt that reaches the path on this grid."""
    failure = Halt(Status.STALLED)
    for number, attempt in enumerate(attempts(instance, may_refine=False)):
        try:
            return (yield from begin(instance, grid, attempt, hint if number < 2 else None))
        except Halt as halt:
            failure = failure if halt.status is Status.STALLED else halt
    raise failure


def within(count: int, steps: Generator[Event, None, T]) -> Generator[Event, None, T]:
    """The same steps, if there are at most `count`."""
    for _ in range(count):
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value
        yield event
    raise Halt(Status.STALLED)


def first_position(instance: Instance, plain: Trajectory, noise: float) -> Position:
    """A scaled, interior start near the guess, at which every formula has a derivative."""
    sizes = guessed_sizes(instance, plain)
    if guess.undefined_row(instance, guess.inside_bounds(instance, plain, 0.02 * sizes)):
        noise = max(noise, 0.3)  # next to a singularity is hardly better than on it
    for seed in range(100):
        trajectory = guess.complete(instance, guess.shaken(instance, plain, sizes, noise, seed))
        if seed and guess.undefined_row(instance, trajectory):
            noise *= 1.08
            continue
        rows = scaling.scaling_for(instance, trajectory, sizes)
        nlp = Transcription(instance, plain.grid, rows, FIRST_DAMPING)
        if (position := _interior(nlp, trajectory)).at.finite:
            return position
    raise Halt(
        Status.UNDEFINED, f"At and around the guess: {guess.undefined_row(instance, plain)}."
    )


def _interior(nlp: Transcription, trajectory: Trajectory) -> Position:
    x = nlp.scaled(trajectory)
    at = nlp.evaluate(x)
    g = at.g + FIRST_MU * nlp.relaxed
    w = np.where(nlp.layout.strict, g, np.maximum(g, 0.1))
    return Position(nlp, Point(x, np.zeros(len(at.c)), w, FIRST_MU / w), at)


def _inside(position: Position) -> Position:
    """The same trajectory strictly within its bounds, with fresh multipliers."""
    nlp = position.nlp
    trajectory = nlp.trajectory(position.point.x)
    return _interior(nlp, guess.inside_bounds(nlp.instance, trajectory, 1e-6 * nlp.scaling.sizes))


def check_feasible(position: Position) -> Generator[Event, None, Position]:
    """Halts as infeasible if a nearly feasible point cannot be made feasible."""
    return within(150, Penalty(FIRST_MU, 1e-4).run(_inside(position), 1e-8))


def reach_path(
    position: Position, mu: float, tolerance: float, phase: Phase, hasty: bool = True
) -> Reaching:
    """Barrier steps to the path's point at μ; the penalty method takes over when they jam."""
    softness = 1e-3
    for _ in range(_RESTORATIONS):
        reached = yield from Descent(mu, patience=8).run(position, tolerance, phase)
        if isinstance(reached, PathPoint):
            return reached
        if phase != "start":
            break
        position, violation = _inside(reached), reached.violation(mu)
        if not position.at.finite:
            break
        softness = min(softness, max(violation, 1e-7)) / 10
        position = yield from Penalty(mu, softness).run(
            position, np.clip(violation / 10, 1e-9, 1e-2), hasty
        )
    raise Halt(Status.STALLED)


def check_ends(instance: Instance) -> None:
    """Refuse at once an initial or final state that breaks a limit on the states."""
    equations, block = instance.equations, instance.equations.point.block
    for key, tau in (("initial", 0.0), ("final", 1.0)):
        z = np.full(block.size, np.nan)
        z[instance.states] = instance.given(key)
        known = ~np.isnan(z)
        decided = ~(block.depends & ~known).any(axis=1)
        if not decided[block.inequalities].any():
            continue
        values, slopes = block.linearize(
            np.where(known, z, 1.0)[None], np.full(1, tau), instance.constants
        )
        size = np.bincount(
            block.rows, np.abs(slopes[0] * np.nan_to_num(z)[block.columns]), values.size
        )
        broken = (values[0] < -1e-12 * size) & decided
        for label in np.compress(broken[block.inequalities], equations.point.inequalities):
            raise Halt(Status.INFEASIBLE, f"The {key} values break {label}.")
