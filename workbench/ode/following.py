"""Path following on meshes that are refined as μ falls (Weiser and Deuflhard, section 3)."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from workbench.ode import scaling
from workbench.ode.accuracy import Accuracy
from workbench.ode.damping import damped, redamped
from workbench.ode.grid import Grid
from workbench.ode.newton import Event, Halt, PathPoint, Position
from workbench.ode.remesh import adapted, carried
from workbench.ode.start import FIRST_MU, Reaching, reach_path, within
from workbench.ode.transcription import Transcription
from workbench.status import Status
import os

X = lambda k, d: float(os.environ.get(k, d))

_LAST_CENTERING = 0.1
_SAMPLES = 2000  # at which data that depend on time are looked at before an answer is accepted
_STEPS_PER_LEVEL = 50
_SETBACKS = 6


class Controller(Protocol):
    def next_mu(self, here: PathPoint) -> float:
        """The μ to aim at next."""

    def advance(self, here: PathPoint, mu: float, centering: float, mesh_error: float) -> Reaching:
        """Reach the path at μ, or at a larger one if that is too far."""


@dataclass(frozen=True)
class Goal:
    tol: float
    centering: float
    adaptive: bool
    max_intervals: int
    keep: np.ndarray  # breaks that every mesh has


def _unwrapped(here: PathPoint) -> PathPoint:
    """Take out jumps by a full turn from angles: the points cannot see them, the polynomials do."""
    nlp, point = here.position.nlp, here.position.point
    if not nlp.instance.periods:
        return here
    trajectory = nlp.trajectory(point.x)
    for column, period in nlp.instance.periods.items():
        trajectory.controls[:, column] = np.unwrap(trajectory.controls[:, column], period=period)
    return replace(
        here, position=Position(nlp, replace(point, x=nlp.scaled(trajectory)), here.position.at)
    )


class Follower:
    furthest: PathPoint

    def __init__(self, goal: Goal, controller: Controller) -> None:
        self._goal, self._controller = goal, controller
        self._mesh_error = math.inf  # the latest estimate
        self._setbacks = self._remeshings = 0

    def follow(self, here: PathPoint) -> Generator[Event, None, tuple[PathPoint, Accuracy, Status]]:
        """From a point of the path to the tolerance."""
        goal, status = self._goal, Status.SOLVED
        while True:
            self.furthest = here = _unwrapped(here)
            accuracy = Accuracy(here, goal.tol)
            at_end = here.mu <= 1.5 * accuracy.last_mu
            if at_end and not (
                here.position.distance(here.mu) <= self._centering(True) and accuracy.converged
            ):
                yield here
                here = yield from self._reach(here.position, here.mu, True)
                continue
            allowed = (
                accuracy.mesh_goal
                if at_end
                else max(accuracy.mesh_goal, X("AL", 0.1) * accuracy.barrier)
            )
            adapt = goal.adaptive and status is Status.SOLVED
            if at_end or (adapt and accuracy.barrier and self._mesh_error > allowed / 3):
                if at_end and (not adapt or accuracy.mesh <= allowed):
                    accuracy = self._closer_look(here, accuracy)
                self._mesh_error = accuracy.mesh
                here = replace(
                    here, details=here.details | {"mesh_error": accuracy.objective_mesh_error}
                )
                coarse = adapt and self._mesh_error > allowed
            else:
                coarse = False
            yield here
            if coarse:
                aim = max(accuracy.mesh_goal / 2, min(allowed, self._mesh_error) / X("AIM", 100))
                if not accuracy.barrier:
                    aim = accuracy.mesh_goal / 2
                if grid := self._finer(here.position.nlp.grid, accuracy, aim):
                    self._mesh_error = math.inf
                    here = yield from self._move(here, grid, at_end, accuracy.objective_mesh_error * accuracy.size if accuracy.barrier else 0)
                    continue
                status = Status.MESH_LIMIT
            if at_end:
                return here, accuracy, status
            here = yield from self._advance(here, accuracy)

    def _centering(self, at_end: bool) -> float:
        return min(self._goal.centering, _LAST_CENTERING) if at_end else self._goal.centering

    def _closer_look(self, here: PathPoint, accuracy: Accuracy) -> Accuracy:
        nlp = here.position.nlp
        panels = math.ceil(_SAMPLES / 6 / nlp.grid.intervals)
        if panels > 1 and nlp.instance.equations.timed:
            return Accuracy(here, self._goal.tol, min(panels, 32))
        return accuracy

    def _finer(self, grid: Grid, accuracy: Accuracy, aim: float) -> Grid | None:
        """The next mesh; None if the budget has no room for a useful one."""
        self._remeshings += 1
        while aim < 2 * accuracy.mesh and self._remeshings < 60:
            finer = adapted(grid, accuracy.summed, accuracy.peak, accuracy.switches, aim, self._goal.keep)
            if (
                finer.intervals <= self._goal.max_intervals
                and not np.isin(finer.breaks, grid.breaks).all()
            ):
                return finer
            aim *= 4
        return None

    def _advance(self, here: PathPoint, accuracy: Accuracy) -> Reaching:
        nlp = here.position.nlp
        position = damped(here.position, 0.0) if here.phase == "start" else redamped(here.position)
        here = replace(here, position=position)
        trajectory = nlp.trajectory(here.position.point.x)
        if (
            np.abs(
                np.log10(
                    scaling.observed_sizes(nlp.instance, trajectory, nlp.scaling.sizes)
                    / nlp.scaling.sizes
                )
            ).max()
            > 1.5
            and here.phase == "start"
        ):
            return (yield from self._move(here, nlp.grid, False))
        mu = self._controller.next_mu(here) if accuracy.barrier else 0.0
        at_end = mu < 2 * accuracy.last_mu
        mu = accuracy.last_mu if at_end else mu
        try:
            steps = self._controller.advance(here, mu, self._centering(at_end), self._mesh_error)
            return (yield from within(_STEPS_PER_LEVEL, steps))
        except Halt as halt:
            self._note(halt)
        return (
            yield from self._reach(here.position.centred(here.mu), math.sqrt(mu * here.mu), False)
        )

    def _move(self, here: PathPoint, grid: Grid, at_end: bool, error: float = 0.0) -> Reaching:
        """Carry the point to another mesh, scaled by what it now shows, and correct it there."""
        old, point = here.position.nlp, here.position.point
        instance, trajectory = old.instance, old.trajectory(point.x)
        sizes = scaling.observed_sizes(instance, trajectory, old.scaling.sizes)
        scale = old.scaling
        if np.abs(np.log10(sizes / scale.sizes)).max() > 1:
            scale = scaling.scaling_for(instance, trajectory, sizes)
        nlp = Transcription(instance, grid, scale)
        mu = here.mu * old.scaling.objective / scale.objective
        if (back := min(FIRST_MU, error)) > 2 * mu:
            mu, at_end = back, False
        position = carried(nlp, trajectory, old.multipliers(point, here.mu), mu)
        return (yield from self._reach(damped(position, old.damping.max()), mu, at_end))

    def _reach(self, position: Position, mu: float, at_end: bool) -> Reaching:
        """Barrier steps to the path at μ. If they jam, start again further back on the path."""
        while True:
            phase = "start" if mu >= FIRST_MU else "barrier"
            try:
                return (
                    yield from within(
                        _STEPS_PER_LEVEL, reach_path(position, mu, self._centering(at_end), phase)
                    )
                )
            except Halt as halt:
                self._note(halt)
            mu, at_end = min(FIRST_MU, 100 * mu), False
            position = position.centred(mu)

    def _note(self, halt: Halt) -> None:
        self._setbacks += 1
        if halt.status is Status.UNBOUNDED or self._setbacks > _SETBACKS:
            raise halt
