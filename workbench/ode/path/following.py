"""Path following on meshes that are refined as μ falls (Weiser and Deuflhard, section 3)."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.adaptivity.remesh import prolongated, resampled, unwrapped
from workbench.ode.collocation.profile import profile_of
from workbench.ode.collocation.scaling import Scaling
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.grid import Grid
from workbench.ode.iterate import Phase
from workbench.ode.newton.drag import hold_lengths
from workbench.ode.newton.events import Event, Halt, PathPoint, Reaching, within
from workbench.ode.newton.ringing import DampingSchedule, damped
from workbench.ode.newton.system import Position
from workbench.ode.path.goal import Arrival, Goal, holds_a_switch
from workbench.ode.path.mesh_control import MeshControl
from workbench.ode.path.rescaling import Rescaling
from workbench.ode.start.reaching import FIRST_MU, reach_path
from workbench.ode.start.stretching import with_free_switches
from workbench.status import Status

_LAST_CENTERING = 0.1  # the duality gap is μ for each inequality only near the path
_ONWARD = 0.05  # the least factor on μ in the step to a new mesh
_WITHIN_REACH = 5.0  # a last step this short would cost an estimate, and save nothing
# More steps than this to one point show arcs that are hard to move. A new mesh then comes with a
# milder fall of μ, since both shift those arcs.
_LABORIOUS, _CAUTIOUSLY_ONWARD = 8, 0.2
_STEPS_PER_LEVEL = 80  # at one μ. A few are usual, so this many mean that the steps have jammed.
_SETBACKS = 6  # times that barrier steps may jam, before the path counts as lost
_LONGEST_SLIDE = 240  # steps, as when an arc moves far, by one point of the mesh at a time


class Controller(Protocol):
    def next_mu(self, here: PathPoint, last_mu: float) -> float:
        """The μ to aim at next, on the way to `last_mu`."""

    def advance(self, here: PathPoint, mu: float, centering: float, mesh_error: float) -> Reaching:
        """Predict and correct, to the path at μ, or at a larger one if that is too far."""


class OnJam(Protocol):
    """Where steps jam on their way to a μ, these may name another to aim at."""

    def after_step(self, former: float, mu: float) -> float | None:
        """The step began on the path, at the `former` μ."""

    def off_path(self, mu: float) -> float | None:
        """The steps began off the path, as on a new mesh."""

    def unpinned(self, here: PathPoint, accuracy: Accuracy) -> Generator[Event, None, Event | None]:
        """Where the mesh holds a switch in place: a point with better switches, if one is found."""


class Follower:
    """One walk along the path. `furthest` is the latest point that it reached."""

    furthest: PathPoint

    def __init__(self, goal: Goal, controller: Controller, on_jam: OnJam) -> None:
        self._goal, self._controller, self._on_jam = goal, controller, on_jam
        self._mesh, self._rescaling = MeshControl(goal), Rescaling()
        self._damping = DampingSchedule()
        self._setbacks = self._polishings = 0
        self._stretched = False
        self._may_unpin = goal.adaptive and not goal.keep.size

    def follow(self, here: PathPoint) -> Generator[Event, None, Arrival]:
        """From a point of the path to the tolerance."""
        self.furthest = here
        here = yield from self._centred(here)
        while True:
            here, accuracy = yield from self._settled(here)
            if self._may_unpin and holds_a_switch(here, accuracy):
                here = yield from self._unpinned(here, accuracy)
                continue
            # Estimate.
            here, accuracy = self._mesh.estimate(here, accuracy)
            yield here
            if grid := self._mesh.finer(here, accuracy):
                # Refine, since the mesh's error is no longer small beside the barrier's.
                here = yield from self._refined(here, accuracy, grid)
            elif not accuracy.at_end:
                # Predict along the tangent, and correct by Newton's method.
                here = yield from self._advanced(here, accuracy)
            elif scaling := self._rescaling.for_negligible_objective(here, accuracy):
                here = yield from self._moved(here, here.mu, at_end=True, scaling=scaling)
            else:
                # Stop: the barrier and the mesh are both within their share of the tolerance.
                status = Status.SOLVED if self._mesh.sufficient else Status.MESH_LIMIT
                if self._stretched:
                    with suppress(Halt):
                        here = yield from with_free_switches(here, accuracy)
                    yield here
                return Arrival.at(here, accuracy, status)

    def rejoin(self, near: PathPoint, least_mu: float) -> Generator[Event, None, Arrival]:
        """To the tolerance again, from an answer that was disturbed."""
        self._may_unpin = False
        aim = (least_mu, False) if least_mu > 2 * near.mu else (near.mu, True)
        here = yield from self._moved(near, *aim)
        return (yield from self.follow(here))

    def _centred(self, here: PathPoint) -> Reaching:
        if here.position.distance(here.mu) <= self._goal.centering:
            return here
        yield Event(here.position, here.mu, here.phase, here.details)
        steps = reach_path(here.position, here.mu, self._goal.centering, here.phase)
        return (yield from within(_STEPS_PER_LEVEL, steps))

    def _settled(self, here: PathPoint) -> Generator[Event, None, tuple[PathPoint, Accuracy]]:
        """The point in scales that suit it and, at the path's end, with Newton's error small."""
        while True:
            self.furthest = here = replace(here, position=unwrapped(here.position))
            accuracy = Accuracy(here, self._goal.tol)
            unfinished = accuracy.at_end and not (
                here.position.distance(here.mu) <= self._centering(True) and accuracy.converged
            )
            if scaling := self._rescaling.if_due(here, accuracy, unfinished):
                yield here
                here = yield from self._moved(here, here.mu, accuracy.at_end, scaling=scaling)
            elif unfinished:
                yield here
                here = yield from self._polished(here)
            else:
                return here, accuracy

    def _unpinned(self, here: PathPoint, accuracy: Accuracy) -> Reaching:
        self._may_unpin = False
        with suppress(Halt):
            if near := (yield from self._on_jam.unpinned(here, accuracy)):
                steps = reach_path(near.position, near.mu, self._centering(True), "barrier")
                here = yield from within(_STEPS_PER_LEVEL, steps)
                self._mesh.forget_estimate()
                self._stretched = True
        return here

    def _polished(self, here: PathPoint) -> Reaching:
        self._polishings += 1
        if self._polishings > _STEPS_PER_LEVEL:
            raise Halt(Status.STALLED)
        return self._reached(here.position, here.mu, at_end=True)

    def _advanced(self, here: PathPoint, accuracy: Accuracy) -> Reaching:
        position = damped(here.position, 0.0) if here.phase == "start" else here.position
        here = replace(here, position=self._damping(position))
        mu = self._controller.next_mu(here, accuracy.last_mu) if accuracy.barrier else 0.0
        mu, at_end = accuracy.aim(mu)
        steps = self._controller.advance(here, mu, self._centering(at_end), self._mesh.error)
        try:
            return (yield from self._level(steps))
        except Halt as halt:
            if self._is_last(halt) or not (nearer := self._on_jam.after_step(here.mu, mu)):
                raise
        return (yield from self._reached(here.position.centred(here.mu), nearer, at_end=False))

    def _refined(self, here: PathPoint, accuracy: Accuracy, grid: Grid) -> Reaching:
        aim = here.mu, True
        if not accuracy.at_end:  # the steps that absorb the change of mesh can lower μ as well
            mu = self._controller.next_mu(here, accuracy.last_mu)
            if self._mesh.cautious:
                aim = accuracy.aim(max(mu, here.mu * _CAUTIOUSLY_ONWARD))
            else:
                aim = accuracy.aim(max(mu, here.mu * _ONWARD), close=_WITHIN_REACH)
        return (yield from self._moved(here, *aim, grid))

    def _moved(
        self,
        here: PathPoint,
        mu: float,
        at_end: bool,
        grid: Grid | None = None,
        scaling: Scaling | None = None,
    ) -> Reaching:
        """Carry the point to another mesh or scaling, and reach the path at μ there."""
        old = here.position.nlp
        scaling = scaling or self._rescaling.shown_by(here) or old.scaling
        self._rescaling.adopt(here, scaling)
        trajectory, duals = here.position.trajectory, here.position.multipliers(here.mu)
        if grid and old.instance.form.edges:  # a finer mesh comes closer to them
            profile = profile_of(old.instance, resampled(trajectory, grid), scaling.sizes)
            scaling = replace(scaling, profile=profile)
        nlp = Transcription(old.instance, grid or old.grid, scaling)
        objective = here.position.at.objective * old.scaling.objective
        nlp.coarser_objective = objective if grid else old.coarser_objective
        if old.dragged is not None:
            hold_lengths(nlp)
        unit = old.scaling.objective / scaling.objective
        mu, former_mu = (min(FIRST_MU, unit * value) for value in (mu, max(mu, here.mu)))
        self._mesh.forget_estimate()
        self._damping = DampingSchedule()  # a finer mesh may need less damping, or none
        position = prolongated(nlp, trajectory, duals, former_mu)
        if here.phase != "start":  # the damping of a start is only a precaution
            position = damped(position, old.damping.max())
        return self._reached(position, mu, at_end)

    def _reached(self, position: Position, mu: float, at_end: bool) -> Reaching:
        """Barrier steps to the path at μ, or wherever `on_jam` sends them."""
        phase: Phase = "barrier"
        while True:
            try:
                steps = reach_path(position, mu, self._centering(at_end), phase)
                return (yield from self._level(steps))
            except Halt as halt:
                spent = self._is_last(halt) or phase == "start"
                if spent or not (other := self._on_jam.off_path(mu)):
                    raise
            mu, at_end, position = other, False, position.centred(other)
            phase = "start" if mu == FIRST_MU else "barrier"

    def _level(self, steps: Reaching) -> Reaching:
        """The steps to one point of the path. They are no jam while the cost keeps sliding down."""
        costs: list[float] = []
        while len(costs) < _LONGEST_SLIDE:
            try:
                event = next(steps)
            except StopIteration as end:
                return end.value
            yield event
            costs.append(event.position.at.objective)
            if len(costs) == _LABORIOUS:
                self._mesh.cautious = True
                hold_lengths(event.position.nlp)
            gap = event.mu * event.position.nlp.g_weights.sum()
            if len(costs) >= _STEPS_PER_LEVEL and costs[-_STEPS_PER_LEVEL // 2] - costs[-1] < gap:
                break
        raise Halt(Status.STALLED)

    def _is_last(self, setback: Halt) -> bool:
        self._setbacks += 1
        return self._setbacks > _SETBACKS or setback.status is Status.UNBOUNDED

    def _centering(self, at_end: bool) -> float:
        return min(self._goal.centering, _LAST_CENTERING) if at_end else self._goal.centering
