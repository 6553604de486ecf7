"""Carries out a plan, and then the remedies of remedies.py for whatever went wrong."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator
from typing import NamedTuple

import numpy as np

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.newton.curvature import looks_convex
from workbench.ode.newton.events import (
    Event,
    Halt,
    OutOfBudgetError,
    PathPoint,
    Reaching,
    shown_as,
    within,
)
from workbench.ode.path.contraction_control import ContractionControl
from workbench.ode.path.following import Controller, Follower
from workbench.ode.path.goal import Goal
from workbench.ode.path.implied import confirmed, until_implied
from workbench.ode.path.remedies import REMEDIES, Failure, Plan, Remedy
from workbench.ode.path.switch_moves import is_pinned
from workbench.ode.path.verdict import exactly_lifted, minimum_principle, post_mortem, verdict
from workbench.ode.path.warm import resume
from workbench.ode.results.fit import unexplained
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.ode.results.rivals import against, warned_of
from workbench.ode.start.attempts import NEWTON, begin
from workbench.status import Status

# A path that is lost so often, from such different starts, will be lost again. Two more are
# allowed after a warm start, whose own two say little.
_LOST_PATHS = 3
# One start can run wild by itself. This many that end alike show that the problem is the cause.
_PROOFS = {Status.UNBOUNDED: 3, Status.UNDEFINED: 3}

_HARD_START = 40  # steps to the path. After so many, the guess has not chosen the optimum.
_POOR_FIT = 0.1  # of the readings' variation


class _Ending(NamedTuple):
    outcome: Outcome
    failures: Collection[Failure] = ()
    finding: tuple = ()  # what the remedy needs to know
    converged: bool = False  # the formulation was solved, whether or not its answer stands


class Recovery:
    """The remedies of one run. The name of each that is used goes into `log`."""

    def __init__(
        self,
        log: list[str],
        new_controller: Callable[[float | None], Controller] = ContractionControl,
        sigma: float | None = None,
    ) -> None:
        self._log, self._new_controller, self._sigma = log, new_controller, sigma
        self._attempt = NEWTON  # the latest
        self._start_steps = 0

    def solve(self, plan: Plan) -> Events:
        """One formulation after another, until an outcome stands."""
        ending, used = (yield from self._diagnosed(plan)), set[str]()
        while following := self._remedied(plan, ending.failures, used, *ending.finding):
            plan = following
            try:
                again = yield from self._diagnosed(plan)
            except OutOfBudgetError:
                if ending.outcome.status is not Status.SOLVED:
                    raise
                break
            ending = _kept(plan, ending, again)
        return ending.outcome

    def enter_path(self, instance: Instance, grid: Grid, hint: Trajectory | None) -> Reaching:
        """One start after another, for a method that only needs the path's first point."""
        fixed_mesh = Goal(0.0, 0.0, False, grid.intervals, np.empty(0))
        plan: Plan | None = Plan(instance, grid, fixed_mesh, hint=hint)
        failure, used = Halt(Status.STALLED), set[str]()
        while plan:
            try:
                return (yield from begin(instance, grid, plan.attempt, plan.hint))
            except Halt as halt:
                failure = failure if halt.status is Status.STALLED else halt
            plan = self._remedied(plan, {Failure.NO_ANSWER}, used)
        raise failure

    def follower(self, goal: Goal) -> Follower:
        return Follower(goal, self._new_controller(self._sigma), self)

    def after_step(self, former: float, mu: float) -> float | None:
        return next((remedy.apply(former, mu) for remedy in self._using(Failure.TOO_FAR)), None)

    def off_path(self, mu: float) -> float | None:
        return next((remedy.apply(mu) for remedy in self._using(Failure.JAMMED)), None)

    def unpinned(self, here: PathPoint, accuracy: Accuracy) -> Generator[Event, None, Event | None]:
        for remedy in self._using(Failure.PINNED_EARLY):
            return (yield from remedy.apply(here, accuracy))
        return None

    def _diagnosed(self, plan: Plan) -> Generator[Event, None, _Ending]:
        steps = self._from_each_start(plan)
        steps = against(plan.rival, steps) if plan.rival else steps
        try:
            watched = until_implied(steps) if plan.may_waive else steps
            found = yield from (within(plan.most_steps, watched) if plan.most_steps else watched)
        except Halt:
            return _Ending(Outcome(Status.STALLED))
        if not isinstance(found, Outcome):
            return _Ending(Outcome(Status.STALLED), {Failure.IMPLIED}, found)
        ending = _diagnosis(plan, found)
        answer = found.answer if ending.converged and not ending.failures else None
        if (
            answer
            and self._is_doubtful(plan, answer)
            and not looks_convex(answer.position.nlp, answer.position.point)
        ):
            return ending._replace(failures={Failure.HARD_START}, finding=(answer, self._attempt))
        return ending

    def _is_doubtful(self, plan: Plan, answer: Event) -> bool:
        hard = self._start_steps > _HARD_START or unexplained(answer.position) > _POOR_FIT
        return hard and not (plan.only_if_solved or plan.earlier)

    def _counted(self, event: Event) -> Event:
        self._start_steps += 1
        return event

    def _from_each_start(self, first: Plan) -> Events:
        """One start after another, until one leads to the end of the path."""
        plan: Plan | None = first
        halts: list[Halt] = []
        lost: list[PathPoint] = []
        used: set[str] = set()
        while plan:
            follower = None
            try:
                self._attempt = plan.attempt
                here = yield from shown_as(self._counted, _onto_path(plan))
                follower = self.follower(plan.goal)
                return (yield from self._to_the_end(follower, here, plan.goal))
            except Halt as halt:
                halts.append(Halt(halt.status, halt.cause))  # its traceback would hold the matrices
            status = halts[-1].status
            if Counter(halt.status for halt in halts)[status] == _PROOFS.get(status):
                return Outcome(status, halts[-1].cause)
            lost += [follower.furthest] if follower else []
            failures = {Failure.NO_ANSWER, *[Failure.LOST] * bool(lost)}
            hopeless = first.rival or len(lost) >= _LOST_PATHS + 2 * first.resume
            plan = None if hopeless else self._remedied(plan, failures, used)
        if lost:
            return (yield from post_mortem(min(lost, key=lambda point: point.mu)))
        causes = [halt.cause for halt in halts if halt.status is Status.INFEASIBLE]
        by_majority = 2 * len(causes) >= len(halts)
        return Outcome(Status.INFEASIBLE, causes[-1]) if by_majority else Outcome(Status.STALLED)

    def _to_the_end(self, follower: Follower, here: PathPoint, goal: Goal) -> Events:
        arrival = yield from follower.follow(here)
        for remedy in self._using(Failure.PINNED) if is_pinned(arrival, goal) else ():
            arrival = yield from remedy.apply(arrival, goal, lambda: self.follower(goal))
        return verdict(arrival, goal.adaptive)

    def _using(self, failure: Failure) -> Iterator[Remedy]:
        for remedy in REMEDIES:
            if remedy.failure is failure:
                self._log.append(remedy.name)
                yield remedy

    def _remedied(
        self, plan: Plan, failures: Collection[Failure], used: set[str], *finding: object
    ) -> Plan | None:
        """The plan as changed by the first remedy that applies, and is not yet `used`."""
        for remedy in REMEDIES:
            # One end condition after another may be implied.
            fresh = remedy.name not in used or remedy.failure is Failure.IMPLIED
            if remedy.failure in failures and fresh and (changed := remedy.apply(plan, *finding)):
                used.add(remedy.name)
                self._log.append(remedy.name)
                return changed
        return None


def _onto_path(plan: Plan) -> Reaching:
    if plan.resume and plan.earlier:
        return resume(plan.instance, plan.grid, plan.goal, plan.earlier)
    return begin(plan.instance, plan.grid, plan.attempt, plan.hint)


def _kept(plan: Plan, former: _Ending, new: _Ending) -> _Ending:
    """Which ending stands, with a warning if a second start has shown another optimum."""
    adopted = not plan.only_if_solved or (new.converged and _beats(new.outcome, former.outcome))
    kept, other = (new, former) if adopted else (former, new)
    return (
        kept._replace(outcome=warned_of(other.outcome.answer, kept.outcome)) if plan.rival else kept
    )


def _beats(new: Outcome, former: Outcome) -> bool:
    if former.status is not Status.SOLVED or not (former.answer and new.answer):
        return True
    return new.status is Status.SOLVED and new.answer.cost < former.answer.cost


def _diagnosis(plan: Plan, outcome: Outcome) -> _Ending:
    """An outcome of a formulation, as one of the problem that the user wrote."""
    instance, tol = plan.instance, plan.goal.tol
    if instance.form.waived:
        ended = outcome.status in (Status.SOLVED, Status.MESH_LIMIT)
        found = ended and outcome.answer and confirmed(outcome, outcome.answer.position, tol)
        if not found:
            return _Ending(Outcome(Status.STALLED), {Failure.NOT_IMPLIED})
        if (outcome := found).status is Status.INFEASIBLE:
            return _Ending(outcome, {Failure.NEARLY_IMPLIED})
    failures = {Failure.STALLED} if outcome.status is Status.STALLED else set()
    if (converged := outcome.status is Status.SOLVED) and outcome.answer:
        outcome = exactly_lifted(outcome, outcome.answer, tol)
    kinked = instance.equations.lifted or (failures and instance.equations.movable_switches.any())
    if kinked and outcome.status not in (Status.SOLVED, Status.INFEASIBLE):
        failures.add(Failure.LIFTING)
    if outcome.status is Status.SOLVED and outcome.answer:
        outcome, better = minimum_principle(outcome, outcome.answer)
        if better:
            return _Ending(outcome, {Failure.NOT_MINIMAL}, (better.trajectory,), converged)
    return _Ending(outcome, failures, converged=converged)
