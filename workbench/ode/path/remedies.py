"""All that is tried when following the path fails, in order. recovery.py carries it out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from workbench.ode.formulas.guess import plain_guess
from workbench.ode.formulas.instance import Formulation, Instance, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.newton.events import Event
from workbench.ode.newton.system import Position
from workbench.ode.path.goal import Goal
from workbench.ode.path.switch_moves import with_switches_moved
from workbench.ode.path.warm import hint_from
from workbench.ode.results.solution import ODESolution
from workbench.ode.start.attempts import NEWTON, Attempt
from workbench.ode.start.reaching import FIRST_MU
from workbench.ode.start.stretching import stretched
from workbench.ode.symbols.kinks import Lift

_RETREAT = 100  # the factor on μ; the region of convergence widens about as much
_SOONER = 0.5  # of an answer's duration, since the worse optima are mostly the longer ones
_SECOND_OPINION = 150  # steps. A doubt about an answer is confirmed quickly, or not at all.


@dataclass(frozen=True)
class Plan:
    """One way to solve a problem."""

    instance: Instance
    grid: Grid
    goal: Goal
    earlier: ODESolution | None = None  # the user's warm start
    resume: bool = False  # go on from it, with its multipliers
    hint: Trajectory | None = None  # in place of the guess
    attempt: Attempt = NEWTON
    may_waive: bool = True  # look out for an end condition that the others imply
    most_steps: int | None = None
    rival: Event | None = None  # an answer that it must be on its way to beat
    only_if_solved: bool = False  # and better; else what the plan before it found stands


class Failure(Enum):
    # On the way along the path, which then goes on.
    TOO_FAR = auto()  # a step along the path does not return to it
    JAMMED = auto()  # barrier steps from elsewhere do not reach the path at some μ
    PINNED_EARLY = auto()  # the mesh holds a switch of the controls in place
    PINNED = auto()  # it still does at the path's end
    # Of one start. The remedy changes the plan, for the same formulation.
    LOST = auto()  # the path was reached, and then lost
    NO_ANSWER = auto()  # so, or it was never reached
    # Of all starts. The remedy changes the plan's formulation.
    IMPLIED = auto()  # an end condition seems to follow from the others
    NOT_IMPLIED = auto()  # one that was left out does not hold
    NEARLY_IMPLIED = auto()  # one that was left out is missed narrowly
    STALLED = auto()
    NOT_MINIMAL = auto()  # another control has a lower Hamiltonian
    HARD_START = (
        auto()
    )  # the problem is not convex, and its guess far from the path or its fit poor
    LIFTING = auto()  # no answer stands, and the formulas have kinks


@dataclass(frozen=True)
class Remedy:
    """One that changes a plan is used once for each formulation, and gives None if it cannot."""

    name: str
    failure: Failure
    apply: Callable[..., Any]


def _half_step(former: float, mu: float) -> float:
    return math.sqrt(former * mu)


def _retreat(mu: float) -> float:
    return min(FIRST_MU, _RETREAT * mu)


def _earlier_trajectory(plan: Plan) -> Plan | None:
    if not (plan.resume and plan.earlier):
        return None
    return replace(plan, resume=False, hint=hint_from(plan.instance, plan.grid, plan.earlier))


def _start(
    attempt: Attempt, applies: Callable[[Plan], object] = lambda _: True
) -> Callable[[Plan], Plan | None]:
    """Another way onto the path, from the problem's own guess."""
    return lambda plan: (
        replace(plan, attempt=attempt, resume=False, hint=None) if applies(plan) else None
    )


def _free_time(plan: Plan) -> bool:
    equations = plan.instance.equations
    return equations.free_time and equations.timeline.times[-1] is None


def _endless_time(plan: Plan) -> bool:
    return _free_time(plan) and math.isinf(plan.instance.upper[-1])


def _patient_start(plan: Plan) -> Plan | None:
    """A coarse mesh can be infeasible where the problem is not."""
    room = plan.goal.adaptive and 4 * plan.grid.intervals <= plan.goal.max_intervals
    return _start(Attempt(1e-5, 200, finer=4 if room else 1, early_exit=False))(plan)


def _reformulated(plan: Plan, form: Formulation, **changes: Any) -> Plan:
    instance = Instance(plan.instance.problem, form=form)
    return replace(Plan(instance, plan.grid, plan.goal, plan.earlier, may_waive=False), **changes)


def _waive(plan: Plan, row: int, position: Position) -> Plan:
    form = replace(plan.instance.form, waived=(*plan.instance.form.waived, row))
    return _reformulated(plan, form, hint=position.trajectory, may_waive=True)


def _restore(plan: Plan) -> Plan:
    form = replace(plan.instance.form, relaxed=False, waived=())
    return _reformulated(plan, form, resume=plan.earlier is not None)


def _second_opinion(plan: Plan) -> Plan:
    return replace(_restore(plan), most_steps=_SECOND_OPINION, only_if_solved=True)


def _relax(plan: Plan) -> Plan | None:
    """Two inequalities that are no bounds can leave no interior between them."""
    point = plan.instance.equations.point
    if len(point.inequalities) < point.bounds + 2:
        return None
    form = replace(plan.instance.form, relaxed=True, waived=())
    return _reformulated(plan, form, only_if_solved=True)


def _close(plan: Plan) -> Plan | None:
    form = Formulation(closed=True, edges=plan.instance.form.edges)
    closed = _reformulated(plan, form, only_if_solved=not plan.instance.equations.lifted)
    return closed if closed.instance.equations.closings and not plan.instance.form.closed else None


def _as_written(plan: Plan) -> Plan | None:
    if not plan.instance.equations.lifted:
        return None
    return _reformulated(plan, Formulation(Lift.NOTHING, edges=plan.instance.form.edges))


def _better_control(plan: Plan, better: Trajectory) -> Plan:
    plan = replace(plan, hint=better, attempt=replace(NEWTON, simulate=True), resume=False)
    return replace(plan, most_steps=_SECOND_OPINION, only_if_solved=True)


def _second_start(plan: Plan, first: Event, used: Attempt) -> Plan:
    attempt = _SHOT if used.simulate or plan.instance.readings else _SIMULATED
    if _free_time(plan):  # the answer knows the duration better than the guess did
        both = (
            first.position.trajectory,
            plain_guess(plan.instance, plan.grid),
        )
        found, guessed = (plan.instance.timing(own.parameters).duration for own in both)
        attempt = replace(attempt, stretch=_SOONER * found / guessed)
    return replace(plan, attempt=attempt, hint=None, rival=first, only_if_solved=True)


_SIMULATED, _SHOT = Attempt(1e-4, 100, simulate=True), Attempt(1e-4, 100, shoot=True)
_UNGUESSED = Attempt(1e-3, 80, use_guess=False)

# The first that answers a failure is used.
# fmt: off
REMEDIES = (
    Remedy("halve the step in log μ", Failure.TOO_FAR, _half_step),
    Remedy("retreat along the path", Failure.JAMMED, _retreat),
    Remedy("let time stretch", Failure.PINNED_EARLY, stretched),
    Remedy("move the mesh with a switch", Failure.PINNED, with_switches_moved),

    # If the guess leads to a path that is then lost, the same guess is unlikely to do better.
    Remedy("ignore the guess", Failure.LOST, _start(_UNGUESSED, lambda plan: not plan.earlier)),

    Remedy("drop the earlier multipliers", Failure.NO_ANSWER, _earlier_trajectory),
    Remedy("penalty method", Failure.NO_ANSWER, _start(Attempt(1e-3, 200))),
    Remedy("simulate the guess", Failure.NO_ANSWER, _start(_SIMULATED)),
    Remedy("30 times the duration", Failure.NO_ANSWER,
           _start(Attempt(1e-4, 80, stretch=30.0), _free_time)),
    Remedy("1,000 times the duration", Failure.NO_ANSWER,
           _start(Attempt(1e-3, 60, stretch=1e3), _endless_time)),
    Remedy("100,000 times the duration", Failure.NO_ANSWER,
           _start(Attempt(1e-3, 60, stretch=1e5), _endless_time)),
    Remedy("ignore the guess", Failure.NO_ANSWER, _start(_UNGUESSED)),
    Remedy("best of random controls", Failure.NO_ANSWER, _start(_SHOT)),
    Remedy("patient start on a finer mesh", Failure.NO_ANSWER, _patient_start),

    Remedy("leave out an implied end condition", Failure.IMPLIED, _waive),
    Remedy("restore the end condition", Failure.NOT_IMPLIED, _restore),
    Remedy("try the end condition briefly", Failure.NEARLY_IMPLIED, _second_opinion),
    Remedy("relax the inequalities by μ", Failure.STALLED, _relax),
    Remedy("go on from a better control", Failure.NOT_MINIMAL, _better_control),
    Remedy("a second start of another kind", Failure.HARD_START, _second_start),
    Remedy("close the kinks", Failure.LIFTING, _close),
    Remedy("keep abs and max as written", Failure.LIFTING, _as_written),
)
# fmt: on
