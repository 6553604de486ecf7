"""Turns an algorithm's events into iterates in the user's units, and its end into a solution."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Variable
from workbench.ode.collocation.scaling import Scaling
from workbench.ode.formulas import guess
from workbench.ode.formulas.equations import Equations
from workbench.ode.formulas.instance import Instance, Multipliers, Trajectory
from workbench.ode.formulas.timing import Timing
from workbench.ode.grid import Grid
from workbench.ode.iterate import ODEIterate, Step
from workbench.ode.newton.events import Event, Halt, OutOfBudgetError, PathPoint
from workbench.ode.newton.system import residual_norm
from workbench.ode.results.blame import edge_notes, stuck_on
from workbench.ode.results.fit import assessed
from workbench.ode.results.outcome import Evidence, Outcome
from workbench.ode.results.solution import ODESolution
from workbench.ode.symbols.kinks import Lift
from workbench.status import Status

_KEPT = ("short-step", "sqp")  # phases whose iterates are kept, on the path or not
_STUCK = (Status.STALLED, Status.STEP_LIMIT, Status.INFEASIBLE, Status.UNDEFINED)
Events = Generator[Event, None, Outcome]


class Record:
    """The figures of every step, and the iterates that make up the path."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.path: list[ODEIterate] = []
        self.watched = True  # else only the iterates of the path are made, and yielded

    def add(self, iterate: ODEIterate) -> None:
        """A better point at the same μ, or a new start further back, replaces what it overtakes."""
        self.steps.append(step := iterate.step)
        if _is_kept(step):
            while self.path and step.phase not in _KEPT and self.path[-1].mu <= step.mu * 1.01:
                self.path.pop()
            self.path.append(iterate)


def _is_kept(step: Step) -> bool:
    return step.on_path or step.phase in _KEPT


def recorded(
    algorithm: Callable[[list[str]], Events],
    problem: ODESnapshot,
    method: str,
    settings: Mapping[str, Any],
    so_far: Callable[[ODESolution], None] | None = None,
    record: Record | None = None,
) -> Generator[ODEIterate, None, ODESolution]:
    """Run the algorithm within the limits on steps and time. The caller's pauses do not count.

    The algorithm is given a list, in which it notes each remedy that it turns to.
    `so_far` is given each iterate as a solution that has run out of time.
    """
    remedies: list[str] = []
    events, seconds, count, record = algorithm(remedies), 0.0, 0, record or Record()
    event = step = iterate = outcome = None
    paths: WeakKeyDictionary[Any, tuple[ODEIterate, ...]] = WeakKeyDictionary()  # up to each point
    evidence = Evidence()
    while outcome is None:
        began = time.perf_counter()
        with np.errstate(all="ignore"):  # overflow in a trial step is expected, and rejected
            try:
                following = next(events)
            except StopIteration as end:
                outcome = end.value
            except Halt as halt:
                outcome = Outcome(halt.status, halt.cause)
            else:
                if count >= settings["max_steps"]:
                    outcome = _in_hand(events) or Outcome(Status.STEP_LIMIT)
                elif seconds >= settings["max_seconds"]:
                    outcome = _in_hand(events) or Outcome(Status.TIME_LIMIT)
                else:
                    event, count = following, count + following.is_step
                    evidence.note(event)
                    step = _step(event, count, record.path[-1].mu if record.path else math.nan)
                    wanted = record.watched or _is_kept(step)
                    iterate = _in_user_terms(_state_of(event), step) if wanted else None
        seconds += time.perf_counter() - began
        if outcome is None and step and not iterate:
            record.steps.append(step)
        elif outcome is None and event and iterate:
            record.add(iterate)
            if isinstance(event, PathPoint):
                paths[event] = tuple(record.path)
            if so_far:
                so_far(_solution(_state_of(event), iterate, problem, method, settings, remedies))
            yield iterate
    outcome, path = evidence.applied_to(outcome), tuple(record.path)
    if outcome.answer is not None and outcome.answer is not event:
        event, step, iterate = outcome.answer, _step(outcome.answer, count), None
        path = paths.get(event, path)
    if event and step:
        last = iterate or _in_user_terms(_state_of(event), step)
        solution = _solution(_state_of(event), last, problem, method, settings, remedies)
    else:
        solution = replace(unstarted(problem, method, settings), remedies=tuple(remedies))
    notes, fit = [outcome.status.advice], None
    if event and outcome.status is Status.SOLVED and problem.structure.measurements:
        began = time.perf_counter()
        fit, doubts = assessed(event.position)
        notes, seconds = notes + doubts, seconds + time.perf_counter() - began
    if event and outcome.status in _STUCK:
        with np.errstate(all="ignore"):
            notes += [
                "" if outcome.cause else stuck_on(event),
                edge_notes(event.position.nlp.instance),
            ]
    return replace(
        solution,
        status=outcome.status,
        message=" ".join(filter(None, [*notes, outcome.cause])),
        error_estimate=outcome.error_estimate,
        seconds=seconds,
        path=path,
        steps=tuple(record.steps),
        fit=fit,
    )


@np.errstate(all="ignore")
def unstarted(problem: ODESnapshot, method: str, settings: Mapping[str, Any]) -> ODESolution:
    """The guess, for a run that ends before its first step. It needs no derivative."""
    instance = Instance(problem)
    grid = instance.grid(settings["intervals"])
    trajectory, equations = guess.plain_guess(instance, grid), instance.equations
    rows = instance.values(trajectory.points(), grid.tau)
    ends = instance.end_values(trajectory.ends())[0]
    point, end = equations.point.block, equations.ends.block
    w, end_w = rows[:, point.inequalities], ends[end.inequalities]
    lam, end_lam = np.zeros_like(rows[:, point.equalities]), np.zeros_like(ends[end.equalities])
    duals = Multipliers(0.0, lam, w, np.zeros_like(w), end_lam, end_w, np.zeros_like(end_w))
    scaling = Scaling(np.ones(point.size), np.ones(rows.shape[1]), np.ones(len(ends)))
    step = Step(
        number=0,
        phase="start",
        on_path=False,
        mu=0.0,
        objective=equations.sign
        * float(grid.weights @ rows[:, 0] + ends[0] + instance.misfit(trajectory)),
        intervals=grid.intervals,
        residual=math.nan,
    )
    state = _State(
        instance,
        trajectory,
        duals,
        scaling,
        np.zeros((1, 1)),
        instance.timing(trajectory.parameters),
    )
    return _solution(state, _in_user_terms(state, step), problem, method, settings, [])


class _State(NamedTuple):
    """An iterate in the standard form, unscaled."""

    instance: Instance
    trajectory: Trajectory
    duals: Multipliers
    scaling: Scaling
    damping: np.ndarray
    timing: Timing


def _state_of(event: Event) -> _State:
    position, nlp = event.position, event.position.nlp
    trajectory, duals = position.trajectory, position.multipliers(event.mu)
    timing = nlp.instance.timing(trajectory.parameters)
    return _State(nlp.instance, trajectory, duals, nlp.scaling, nlp.damping, timing)


def _solution(
    state: _State,
    last: ODEIterate,
    problem: ODESnapshot,
    method: str,
    settings: Mapping[str, Any],
    remedies: list[str],
) -> ODESolution:
    """A run that is out of time at this iterate, without its history."""
    form = state.instance.form
    return ODESolution(
        problem=problem,
        method=method,
        settings=settings,
        status=Status.TIME_LIMIT,
        message=Status.TIME_LIMIT.advice,
        objective=last.objective,
        iterations=last.step.number,
        seconds=0.0,
        last=last,
        path=(),
        steps=(),
        error_estimate=math.nan,
        trajectory=state.trajectory,
        duals=state.duals,
        scaling=state.scaling,
        lifted=form.lift >= Lift.KINKS,
        lifted_roundings=form.lift is Lift.ROUNDED_KINKS_TOO,
        closed_kinks=form.closed,
        edges=form.edges,
        waived=form.waived,
        reduced=form.reduced,
        rewritten=form.rewritten,
        remedies=tuple(dict.fromkeys(remedies)),
        damping=state.damping,
    )


def _in_hand(events: Events) -> Outcome | None:
    """The solution that the algorithm has, if it was only looking for a better one."""
    try:
        events.throw(OutOfBudgetError)
    except StopIteration as end:
        return end.value
    except OutOfBudgetError:
        pass
    return None


def _step(event: Event, number: int, former_mu: float = math.nan) -> Step:
    position, nlp, details = event.position, event.position.nlp, event.details
    duration = nlp.instance.timing(position.trajectory.parameters).duration
    mu = event.mu * nlp.scaling.objective / duration
    if mu < 0.9999 * former_mu:
        details = {"sigma": mu / former_mu} | details
    if "residual" not in details:
        details = details | {"residual": residual_norm(nlp, position.smoothed_residual(event.mu))}
    return Step(
        number=number,
        phase=event.phase,
        on_path=isinstance(event, PathPoint),
        mu=mu,
        objective=nlp.instance.equations.sign * event.cost,
        intervals=nlp.grid.intervals,
        **details,
    )


def _in_user_terms(state: _State, step: Step) -> ODEIterate:
    instance, trajectory, duals = state.instance, state.trajectory, state.duals
    grid, equations, structure = trajectory.grid, instance.equations, instance.problem.structure
    timing, names = state.timing, [v.name for v in structure.states]
    statics = trajectory.parameters[equations.margins :].tolist()
    parameters = dict(zip((parameter.name for parameter in structure.parameters), statics))
    if isinstance(structure.start, Variable):
        parameters["t0"] = float(timing.knots[0])
    if equations.timeline.times[-1] is None:
        parameters["tf"] = float(timing.knots[-1])
    controls = dict(zip((control.name for control in structure.controls), trajectory.controls.T))
    if structure.substituted:
        defined = instance.defined(trajectory.points(), instance.evaluation_tau(grid))
        controls |= {name: defined[name] for name in structure.substituted}
    ends, mesh, cuts = equations.ends, timing.time_of(grid.breaks), grid.knots[1:-1]
    return ODEIterate(
        step=step,
        scheme=grid.scheme_name,
        mesh=mesh,
        t=timing.time_of(grid.tau),
        states=dict(zip(names, trajectory.states[grid.point_rows].T)),
        initial=dict(zip(names, trajectory.states[0].tolist())),
        final=dict(zip(names, trajectory.states[-1].tolist())),
        controls=controls,
        parameters=parameters,
        costates=dict(zip(names, duals.lam.T)),
        w=_by_label(equations, grid, duals.w),
        eta=_by_label(equations, grid, duals.eta / timing.paces[grid.point_segments, None]),
        multipliers=dict(
            zip(
                ends.equalities + ends.inequalities,
                [*duals.end_lam.tolist(), *duals.end_eta.tolist()],
            )
        ),
        phases={
            phase.name: tuple(mesh[grid.knots[list(equations.timeline.knots_of(index))]].tolist())
            for index, phase in enumerate(structure.phases)
            if phase.name
        },
        cuts=tuple(cuts.tolist()),
        restarts=dict(zip(names, trajectory.states[grid.end_rows[2::2]].T)) if cuts.size else {},
    )


def _by_label(equations: Equations, grid: Grid, table: np.ndarray) -> dict[str, np.ndarray]:
    """A series for each inequality, which is NaN outside its phases."""
    if len(equations.point.wording) == 1:
        return dict(zip(equations.point.inequalities, table.T))
    labels, columns = equations.labelled_columns
    padded = np.column_stack([table, np.full(len(table), np.nan)])
    return dict(zip(labels, padded[np.arange(len(table)), columns[:, grid.point_segments]]))
