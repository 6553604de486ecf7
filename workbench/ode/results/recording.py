"""Turns an algorithm's events into iterates in the user's units, and its end into a solution."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.collocation.scaling import Scaling
from workbench.ode.collocation.transcription import Point, Transcription
from workbench.ode.formulas import guess
from workbench.ode.formulas.instance import Instance
from workbench.ode.formulas.kinks import Lift
from workbench.ode.grid import Grid
from workbench.ode.iterate import ODEIterate, Step
from workbench.ode.newton.events import Event, Halt, OutOfBudgetError, PathPoint
from workbench.ode.newton.system import Position, residual_norm
from workbench.ode.results.blame import edge_notes, stuck_on
from workbench.ode.results.outcome import Evidence, Outcome
from workbench.ode.results.solution import ODESolution
from workbench.status import Status

_KEPT = ("short-step", "sqp")  # phases whose iterates are kept, on the path or not
_STUCK = (Status.STALLED, Status.STEP_LIMIT, Status.INFEASIBLE, Status.UNDEFINED)
Events = Generator[Event, None, Outcome]


def recorded(
    algorithm: Callable[[list[str]], Events],
    problem: ODESnapshot,
    method: str,
    settings: Mapping[str, Any],
) -> Generator[ODEIterate, None, ODESolution]:
    """Run the algorithm within the limits on steps and time. The caller's pauses do not count.

    The algorithm is given a list, in which it notes each remedy that it turns to.
    """
    remedies: list[str] = []
    events, seconds, count = algorithm(remedies), 0.0, 0
    steps: list[Step] = []
    path: list[ODEIterate] = []
    event = iterate = outcome = None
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
                    iterate = _iterate(event, count, path[-1].mu if path else math.nan)
        seconds += time.perf_counter() - began
        if outcome is None and iterate is not None:
            steps.append(iterate.step)
            if iterate.step.on_path or iterate.step.phase in _KEPT:
                _extend(path, iterate)
                paths[event] = tuple(path) if isinstance(event, PathPoint) else ()
            yield iterate
    outcome = evidence.applied_to(outcome)
    if outcome.answer is not None and outcome.answer is not event:
        event, iterate = outcome.answer, _iterate(outcome.answer, count)
        path = list(paths.get(event) or path)
    if event is None or iterate is None:
        with np.errstate(all="ignore"):
            event = _bare_guess(problem, settings["intervals"])
            iterate = _iterate(event, 0)
    nlp, point = event.position.nlp, event.position.point
    advice = outcome.status.advice
    if outcome.status in _STUCK:
        with np.errstate(all="ignore"):
            residual = "" if outcome.cause or not count else stuck_on(event)
            advice = " ".join(filter(None, (advice, residual, edge_notes(nlp.instance))))
    return ODESolution(
        problem=problem,
        method=method,
        settings=settings,
        status=outcome.status,
        message=f"{advice} {outcome.cause}".strip(),
        objective=iterate.objective,
        iterations=count,
        seconds=seconds,
        last=iterate,
        path=tuple(path),
        steps=tuple(steps),
        error_estimate=outcome.error_estimate,
        trajectory=nlp.trajectory(point.x),
        duals=nlp.multipliers(point, event.mu),
        scaling=nlp.scaling,
        lifted=nlp.instance.form.lift >= Lift.KINKS,
        lifted_roundings=nlp.instance.form.lift is Lift.ROUNDED_KINKS_TOO,
        closed_kinks=nlp.instance.form.closed,
        edges=nlp.instance.form.edges,
        waived=nlp.instance.form.waived,
        remedies=tuple(dict.fromkeys(remedies)),
        damping=nlp.damping,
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


def _extend(path: list[ODEIterate], iterate: ODEIterate) -> None:
    """A better point at the same μ, or a new start further back, replaces what it overtakes."""
    while path and iterate.step.phase not in _KEPT and path[-1].mu <= iterate.mu * 1.01:
        path.pop()
    path.append(iterate)


def _bare_guess(problem: ODESnapshot, intervals: int) -> Event:
    """The guess as an iterate, for a run that ends before its first step."""
    instance, grid = Instance(problem), Grid.uniform(intervals)
    parts = instance.equations.point, instance.equations.ends
    point_rows, end_rows = (np.ones(sum(part.block.counts)) for part in parts)
    nlp = Transcription(
        instance, grid, Scaling(np.ones(instance.parameters.stop), point_rows, end_rows)
    )
    x = nlp.scaled(guess.plain_guess(instance, grid))
    at = nlp.evaluate(x)
    return Event(
        Position(nlp, Point(x, np.zeros(len(at.c)), at.g, np.zeros(len(at.g))), at), 0.0, "start"
    )


def _iterate(event: Event, number: int, former_mu: float = math.nan) -> ODEIterate:
    position, nlp = event.position, event.position.nlp
    instance, grid, equations = nlp.instance, nlp.grid, nlp.instance.equations
    structure = instance.problem.structure
    trajectory, duals = nlp.trajectory(position.point.x), nlp.multipliers(position.point, event.mu)
    duration = instance.duration(trajectory.parameters)
    details = event.details
    if duals.mu / duration < 0.9999 * former_mu:
        details = {"sigma": duals.mu / duration / former_mu} | details
    if "residual" not in details:
        details = details | {"residual": residual_norm(nlp, position.smoothed_residual(event.mu))}
    step = Step(
        number=number,
        phase=event.phase,
        on_path=isinstance(event, PathPoint),
        mu=duals.mu / duration,
        objective=equations.sign * position.at.objective * nlp.scaling.objective,
        intervals=grid.intervals,
        **details,
    )
    names = [state.name for state in structure.states]
    states = trajectory.states[:-1] if grid.scheme.explicit else trajectory.states[1:]
    statics = trajectory.parameters[equations.margins :].tolist()
    parameters = dict(zip((parameter.name for parameter in structure.parameters), statics))
    if equations.free_time:
        parameters["tf"] = instance.start + duration
    labels, ends = equations.point.inequalities, equations.ends
    return ODEIterate(
        step=step,
        scheme=grid.scheme_name,
        mesh=instance.start + duration * grid.breaks,
        t=instance.start + duration * grid.tau,
        states=dict(zip(names, states.T)),
        initial=dict(zip(names, trajectory.states[0].tolist())),
        final=dict(zip(names, trajectory.states[-1].tolist())),
        controls=dict(zip((control.name for control in structure.controls), trajectory.controls.T)),
        parameters=parameters,
        costates=dict(zip(names, duals.lam.T)),
        w=dict(zip(labels, duals.w.T)),
        eta=dict(zip(labels, duals.eta.T / duration)),
        multipliers=dict(
            zip(
                ends.equalities + ends.inequalities,
                [*duals.end_lam.tolist(), *duals.end_eta.tolist()],
            )
        ),
    )
