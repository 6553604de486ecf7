"""Path following on meshes that are refined as μ falls (Weiser and Deuflhard, section 3)."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from workbench.ode import scaling
from workbench.ode.accuracy import Accuracy
from workbench.ode.damping import Relaxer, damped
from workbench.ode.grid import Grid
from workbench.ode.iterate import Phase
from workbench.ode.newton import Event, Halt, PathPoint, Position
from workbench.ode.remesh import adapted, carried, unwrapped
from workbench.ode.start import FIRST_MU, Reaching, reach_path, within
from workbench.ode.transcription import Transcription
from workbench.status import Status

_LAST_CENTERING = 0.1
_LEAD = 0.02  # the mesh error stays this far below the barrier's, ready for the next μ
_GAIN = 100  # a new mesh aims this much lower still, so that it serves for several steps
_BLUR = 0.005  # of the old mesh's error: below this μ, its point is no guide on a new mesh
_ONWARD = 0.05  # the least factor on μ in the step to a new mesh
_SAMPLES = 2000  # at which data that depend on time are looked at before an answer is accepted
_STEPS_PER_LEVEL = 80
_SETBACKS, _COARSENINGS, _REMESHINGS = 6, 8, 60
_MISSCALED, _ENDLESS, _NEGLIGIBLE = 30.0, 1e10, 1e-2


class Controller(Protocol):
    def next_mu(self, here: PathPoint, last_mu: float) -> float:
        """The μ to aim at next, on the way to `last_mu`."""

    def advance(self, here: PathPoint, mu: float, centering: float, mesh_error: float) -> Reaching:
        """Reach the path at μ, or at a larger one if that is too far."""


@dataclass(frozen=True)
class Goal:
    tol: float
    centering: float
    adaptive: bool
    max_intervals: int
    keep: np.ndarray  # breaks that every mesh has
    afresh: bool = False  # refine only at the path's end, and then follow it again from its start


class Arrival(NamedTuple):
    here: PathPoint
    accuracy: Accuracy
    status: Status


class Follower:
    """One walk along the path. `furthest` is the latest point that it reached."""

    furthest: PathPoint

    def __init__(self, goal: Goal, controller: Controller) -> None:
        self._goal, self._controller = goal, controller
        self._adapting = goal.adaptive
        self._mesh_error = math.inf  # the latest estimate on this mesh
        self._relax = Relaxer()
        self._setbacks = self._remeshings = self._polishings = 0
        self._growth: np.ndarray | float = 1.0  # of the sizes since the start

    def follow(self, here: PathPoint) -> Generator[Event, None, Arrival]:
        """From a point of the path to the tolerance."""
        self.furthest = first = here
        if here.position.distance(here.mu) > self._goal.centering:
            yield Event(here.position, here.mu, here.phase, here.details)
            steps = reach_path(here.position, here.mu, self._goal.centering, here.phase)
            here = yield from within(_STEPS_PER_LEVEL, steps)
        while True:
            self.furthest = here = replace(here, position=unwrapped(here.position))
            accuracy = Accuracy(here, self._goal.tol)
            at_end = here.mu <= 1.5 * accuracy.last_mu
            unfinished = at_end and not self._is_converged(here, accuracy)
            if (unfinished or here.phase == "start" or _has_shrunk(here)) and self._is_misscaled(
                here
            ):
                yield here
                here = yield from self._move(here, here.position.nlp.grid, here.mu, at_end)
                continue
            if unfinished:
                yield here
                here = yield from self._polish(here)
                continue
            allowed = max(accuracy.mesh_goal, 0.0 if at_end else _LEAD * accuracy.barrier)
            watchful = self._adapting and not self._goal.afresh
            looking = at_end or (watchful and accuracy.barrier and self._mesh_error > allowed / 3)
            if looking:
                if at_end and (not self._adapting or accuracy.mesh <= allowed):
                    accuracy = self._closer_look(here, accuracy)
                self._mesh_error = accuracy.mesh
                here = replace(
                    here, details=here.details | {"mesh_error": accuracy.objective_mesh_error}
                )
            yield here
            if looking and self._adapting and self._mesh_error > allowed:
                if grid := self._finer(here.position.nlp.grid, accuracy, allowed):
                    if self._goal.afresh:
                        self._setbacks = 0
                        here = first = yield from self._move(first, grid, first.mu, False)
                    else:
                        here = yield from self._move(here, grid, *self._next_aim(here, accuracy))
                    continue
                self._adapting = False
            if at_end and accuracy.size <= _NEGLIGIBLE and self._is_misscaled(here, shrink=True):
                # The objective may look negligible only because the guess was far too large.
                here = yield from self._move(
                    here, here.position.nlp.grid, here.mu, True, shrink=True
                )
                continue
            if at_end:
                short = self._goal.adaptive and self._mesh_error > allowed
                return Arrival(here, accuracy, Status.MESH_LIMIT if short else Status.SOLVED)
            here = yield from self._advance(here, accuracy)

    def rejoin(self, near: PathPoint, least_mu: float) -> Generator[Event, None, Arrival]:
        """To the tolerance again, from an answer that was disturbed."""
        aim = (least_mu, False) if least_mu > 2 * near.mu else (near.mu, True)
        here = yield from self._move(near, near.position.nlp.grid, *aim)
        return (yield from self.follow(here))

    def _scaling(self, here: PathPoint, shrink: bool) -> scaling.Scaling:
        """The scaling that the trajectory shows, if the present one is far from it.

        A coarse mesh can make things look small, so sizes shrink far only for a finished answer.
        """
        nlp = here.position.nlp
        trajectory, former = nlp.trajectory(here.position.point.x), nlp.scaling.sizes
        least = former / self._growth * (1e-10 if shrink else 1e-2)
        if nlp.instance.equations.free_time:
            least[-1] = 0.0
        sizes = np.maximum(
            scaling.observed_sizes(nlp.instance, trajectory, former), np.minimum(least, former)
        )
        if np.abs(np.log(sizes / former)).max() < math.log(_MISSCALED):
            return nlp.scaling
        shown = scaling.scaling_for(nlp.instance, trajectory, sizes)
        return (
            nlp.scaling
            if shrink and shown.objective > nlp.scaling.objective / _MISSCALED
            else shown
        )

    def _is_misscaled(self, here: PathPoint, shrink: bool = False) -> bool:
        return self._scaling(here, shrink) is not here.position.nlp.scaling

    def _polish(self, here: PathPoint) -> Reaching:
        self._polishings += 1
        if self._polishings > _STEPS_PER_LEVEL:
            raise Halt(Status.STALLED)
        return self._reach(here.position, here.mu, True)

    def _centering(self, at_end: bool) -> float:
        return min(self._goal.centering, _LAST_CENTERING) if at_end else self._goal.centering

    def _is_converged(self, here: PathPoint, accuracy: Accuracy) -> bool:
        return here.position.distance(here.mu) <= self._centering(True) and accuracy.converged

    def _closer_look(self, here: PathPoint, accuracy: Accuracy) -> Accuracy:
        nlp = here.position.nlp
        panels = math.ceil(_SAMPLES / 6 / nlp.grid.intervals)
        if panels > 1 and nlp.instance.equations.timed:
            return Accuracy(here, self._goal.tol, min(panels, 32))
        return accuracy

    def _finer(self, grid: Grid, accuracy: Accuracy, allowed: float) -> Grid | None:
        """The next mesh; None if the budget has no room for a useful one."""
        self._remeshings += 1
        aim = max(accuracy.mesh_goal / 2, allowed / _GAIN)
        # Coarsening ends after a while, or it may undo each refinement for ever.
        keep = self._goal.keep if self._remeshings <= _COARSENINGS else grid.breaks
        errors, most = (accuracy.summed, accuracy.peak, accuracy.switches), self._goal.max_intervals
        while aim < 2 * accuracy.mesh and self._remeshings <= _REMESHINGS:
            finer = adapted(grid, *errors, aim, keep, most)
            if finer.intervals <= most and not np.isin(finer.breaks, grid.breaks).all():
                return finer
            aim *= 2
        return None

    def _next_aim(self, here: PathPoint, accuracy: Accuracy) -> tuple[float, bool]:
        """The μ to reach on a new mesh, and whether it is the last."""
        blur = _BLUR * accuracy.objective_mesh_error * accuracy.size if accuracy.barrier else 0.0
        if blur > 2 * here.mu:
            return blur, False
        if here.mu <= 1.5 * accuracy.last_mu:
            return here.mu, True
        # The steps that absorb the change of mesh can lower μ as well.
        mu = max(self._controller.next_mu(here, accuracy.last_mu), _ONWARD * here.mu)
        return _aim(mu, accuracy)

    def _advance(self, here: PathPoint, accuracy: Accuracy) -> Reaching:
        if here.phase == "start":
            here = replace(here, position=damped(here.position, 0.0))
        here = replace(here, position=self._relax(here.position))
        mu = self._controller.next_mu(here, accuracy.last_mu) if accuracy.barrier else 0.0
        mu, at_end = _aim(mu, accuracy)
        try:
            steps = self._controller.advance(here, mu, self._centering(at_end), self._mesh_error)
            return (yield from within(_STEPS_PER_LEVEL, steps))
        except Halt as halt:
            self._note(halt)
        return (
            yield from self._reach(here.position.centred(here.mu), math.sqrt(mu * here.mu), False)
        )

    def _move(
        self, here: PathPoint, grid: Grid, mu: float, at_end: bool, shrink: bool = False
    ) -> Reaching:
        """Carry the point to another mesh or scaling, and reach the path at μ there."""
        old, point = here.position.nlp, here.position.point
        nlp = Transcription(old.instance, grid, self._scaling(here, shrink), sibling=old)
        self._growth = growth = self._growth * nlp.scaling.sizes / old.scaling.sizes
        if growth.max() > _ENDLESS:
            raise Halt(Status.STALLED)
        unit = old.scaling.objective / nlp.scaling.objective
        mu, carried_mu = (min(FIRST_MU, unit * value) for value in (mu, max(mu, here.mu)))
        trajectory, duals = old.trajectory(point.x), old.multipliers(point, here.mu)
        position = carried(nlp, trajectory, duals, carried_mu)
        self._mesh_error = math.inf
        self._relax = Relaxer()  # a finer mesh may need less damping, or none
        return (yield from self._reach(position, mu, at_end))

    def _reach(self, position: Position, mu: float, at_end: bool) -> Reaching:
        """Barrier steps to the path at μ. If they jam, start again further back on the path."""
        phase: Phase = "barrier"
        while True:
            try:
                steps = reach_path(position, mu, self._centering(at_end), phase)
                return (yield from within(_STEPS_PER_LEVEL, steps))
            except Halt as halt:
                self._note(halt)
                if phase == "start":
                    raise
            phase = "start" if 100 * mu >= FIRST_MU else "barrier"
            mu, at_end = min(FIRST_MU, 100 * mu), False
            position = position.centred(mu)

    def _note(self, halt: Halt) -> None:
        self._setbacks += 1
        if halt.status is Status.UNBOUNDED or self._setbacks > _SETBACKS * (
            1 + 2 * self._goal.afresh
        ):
            raise halt


def _aim(mu: float, accuracy: Accuracy) -> tuple[float, bool]:
    """μ, or the last μ if that is close, and whether the path ends there."""
    return (accuracy.last_mu, True) if mu < 2 * accuracy.last_mu else (mu, False)


def _has_shrunk(here: PathPoint) -> bool:
    """Whether a free duration has become much shorter than its size."""
    return (
        here.position.nlp.instance.equations.free_time
        and here.position.point.x[-1] < 0.5 / _MISSCALED
    )
