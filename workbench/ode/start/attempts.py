"""One attempt to reach the central path from a plain guess."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.ode.adaptivity.remesh import prolongated, resampled, unwrapped
from workbench.ode.collocation import scaling
from workbench.ode.collocation.profile import profile_of
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas import guess
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.newton.barrier import BarrierSteps, NotConvexError, unbounded
from workbench.ode.newton.events import Event, Halt, PathPoint, Reaching, until, within
from workbench.ode.newton.penalty import Penalty
from workbench.ode.newton.ringing import first_damping
from workbench.ode.newton.system import Position
from workbench.ode.start import shooting
from workbench.ode.start.probing import guessed_sizes
from workbench.ode.start.reaching import FIRST_MU, interior, reach_path
from workbench.status import Status

_OUTGROWN = 30.0  # a fall of the scaled objective after which the guess's scales no longer fit
_OUTGROWN_STATE = 10.0  # the same for a move of a state, in its size at that time
_REGROWTHS = 10  # of the scales. With `_OUTGROWN` they span more than `_ENDLESS`.
_ENDLESS = 1e11  # a fall of the objective, in its first scale, that counts as unbounded
_SEARCH_INTERVALS = 25  # enough to find the shape of most solutions
_NOISE = 0.01  # of each size: breaks symmetries, and leaves a good guess good
_MOST_SHAKES = 100  # each 8% stronger, so that the last spans twenty sizes


@dataclass(frozen=True)
class Attempt:
    softness: float  # of the penalty method; zero for Newton steps alone
    steps: int
    stretch: float = 1.0  # of a free duration
    simulate: bool = False
    shoot: bool = False  # search among random controls
    use_guess: bool = True  # the user's guesses, and the middles of ranges
    finer: int = 1  # pieces of each interval
    early_exit: bool = True  # of the penalty method, at the first sign of infeasibility
    convex_only: bool = False  # Newton steps give up at the first negative curvature


NEWTON = Attempt(0.0, 60)  # the quickest, where it works


def begin(
    instance: Instance, grid: Grid, attempt: Attempt, hint: Trajectory | None = None
) -> Reaching:
    """One attempt to reach the path at `FIRST_MU`, from the hint or else from the guess."""
    small = grid.intervals <= 2 * _SEARCH_INTERVALS
    rough = grid if small else instance.grid(_SEARCH_INTERVALS, adaptive=True)
    if not attempt.early_exit or grid.intervals <= 2 * rough.intervals:
        return (yield from _search(instance, grid, attempt, hint))
    if not attempt.softness:  # a convex problem needs no search, and so no coarse mesh
        with suppress(NotConvexError):
            return (yield from _search(instance, grid, replace(attempt, convex_only=True), hint))
    # The search may be long, and what it finds does not depend on the mesh.
    found = yield from _search(instance, rough, attempt, hint)
    yield Event(found.position, FIRST_MU, "start", found.details)
    coarse = unwrapped(found.position)
    scales = coarse.nlp.scaling
    nlp = Transcription(instance, grid, scales, first_damping(scales.stiffness(instance)))
    position = prolongated(nlp, coarse.trajectory, coarse.multipliers(FIRST_MU), FIRST_MU)
    return (yield from within(attempt.steps, reach_path(position, FIRST_MU, 0.5, "start")))


def _search(instance: Instance, grid: Grid, attempt: Attempt, hint: Trajectory | None) -> Reaching:
    if attempt.finer > 1:
        grid = replace(
            grid, breaks=np.append(grid.spread(np.arange(attempt.finer) / attempt.finer), 1.0)
        )
    plain = (
        resampled(hint, grid)
        if hint
        else guess.plain_guess(instance, grid, attempt.stretch, attempt.use_guess)
    )
    if attempt.simulate:
        plain = shooting.simulated(instance, plain)
    if attempt.shoot:
        plain = shooting.best_shot(instance, plain)
    graded = attempt.simulate or attempt.shoot
    first = position = first_position(instance, plain, graded=graded)
    for _ in range(_REGROWTHS):
        try:
            steps = within(attempt.steps, _steps(position, attempt))
            reached = yield from until(steps, partial(_outgrown, position))
        except Halt as halt:
            if not halt.position:
                raise
            reached = halt.position
        if isinstance(reached, PathPoint):
            return reached
        plain, objective = _attainable(reached)
        if first.at.objective - objective / first.nlp.scaling.objective > _ENDLESS:
            raise unbounded(reached)
        position = first_position(instance, plain, graded=True)
    raise Halt(Status.STALLED)


def _attainable(position: Position) -> tuple[Trajectory, float]:
    """The trajectory and its cost, or a simulation's if that cost comes from broken dynamics."""
    nlp = position.nlp
    own = position.trajectory
    simulated = shooting.simulated(nlp.instance, guess.inside_bounds(nlp.instance, own, 0.0))
    objective = nlp.evaluate(nlp.scaled(simulated)).objective
    if objective < position.at.objective / 2:
        return own, position.at.objective * nlp.scaling.objective
    return simulated, objective * nlp.scaling.objective


def _steps(position: Position, attempt: Attempt) -> Reaching:
    if attempt.softness:
        # A simulated fit is feasible, and the penalty method would first undo that.
        if not (attempt.simulate and position.nlp.instance.readings):
            penalty = Penalty(FIRST_MU, attempt.softness)
            position = yield from penalty.run(position, 0.03, attempt.early_exit)
        return (yield from reach_path(position, FIRST_MU, 0.5, "start", attempt.early_exit))
    search = BarrierSteps(FIRST_MU, patience=3, convex_only=attempt.convex_only)
    reached = yield from search.run(position, 0.5, "start")
    if isinstance(reached, PathPoint):
        return reached
    raise Halt(Status.STALLED)


def _outgrown(first: Position, position: Position) -> Position | None:
    """The position, if its objective or a growing state has left the first one's scale behind."""
    if profile := first.nlp.scaling.profile:
        index = first.nlp.layout.state_index[:, profile.shares.min(axis=0) < 1]
        if np.abs(position.point.x - first.point.x)[index].max() > _OUTGROWN_STATE:
            return position
    if first.at.objective - position.at.objective <= _OUTGROWN:
        return None
    distance = np.abs(position.point.x - first.point.x).max()
    return position if position.violation(FIRST_MU) < 0.1 * distance else None


def first_position(
    instance: Instance, plain: Trajectory, noise: float = _NOISE, graded: bool = False
) -> Position:
    """A scaled, interior start near the guess, at which every formula has a derivative.

    If `graded`, the guess shows how the states grow, and their sizes follow it.
    """
    sizes = guessed_sizes(instance, plain)
    profile = profile_of(instance, plain, sizes) if graded else None
    for seed in range(_MOST_SHAKES):
        trajectory = guess.perturbed(instance, plain, sizes, noise, seed)
        if profile:
            states = plain.states + profile.shares * (trajectory.states - plain.states)
            trajectory = replace(trajectory, states=states)
        trajectory = guess.complete(instance, trajectory)
        if seed and guess.undefined_row(instance, trajectory):
            noise *= 1.08
            continue
        rows = replace(scaling.scaling_for(instance, trajectory, sizes), profile=profile)
        nlp = Transcription(instance, plain.grid, rows, first_damping(rows.stiffness(instance)))
        if (position := interior(nlp, trajectory)).at.finite:
            return position
    row = guess.undefined_row(instance, plain) or guess.undefined_row(instance, trajectory)
    raise Halt(Status.UNDEFINED, f"At and around the guess: {row or 'a value overflows'}.")
