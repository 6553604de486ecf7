"""Sequential quadratic programming: Newton's method for the optimality system as a generalized
equation (Dontchev, Hager and Veliov)."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import param

from workbench.errors import ProblemError
from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.collocation.scaling import scaling_for
from workbench.ode.collocation.transcription import Point, Transcription
from workbench.ode.formulas import guess
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import SCHEMES, Grid
from workbench.ode.methods.quadratic import solve_quadratic
from workbench.ode.methods.settings import ODESolver
from workbench.ode.newton.events import Event, PathPoint
from workbench.ode.newton.system import NewtonSystem, Position
from workbench.ode.path.goal import Arrival, Goal
from workbench.ode.path.recovery import Recovery
from workbench.ode.path.verdict import exactly_lifted, verdict
from workbench.ode.path.warm import hint_from
from workbench.ode.results.coercivity import is_coercive
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.ode.results.solution import ODESolution
from workbench.ode.start.probing import guessed_sizes
from workbench.ode.start.reaching import check_ends
from workbench.status import Status

_RESCUES = (1e-4, 1e-8)  # tolerances to which the central path leads when SQP cannot go on
_PATIENCE = 12  # steps without a new least residual
_SHORTEST = 1e-3  # a shorter step means that the model is no guide


class SQP(ODESolver):
    """Solves a quadratic program with the exact Hessian in each step, on a fixed mesh."""

    method = "sqp"

    tol = param.Number(
        default=1e-8,
        bounds=(1e-13, 0.1),
        doc="On the largest scaled residual of state equation, adjoint and minimum principle.",
    )
    scheme: param.Selector = param.Selector(
        default="radau",
        objects=list(SCHEMES),
        doc="Radau collocation, or the paper's explicit Euler.",
    )
    full_steps = param.Boolean(default=False, doc="No safeguards: the method as it is analysed.")

    def check(self, problem: ODESnapshot) -> None:
        if SCHEMES[self.scheme].explicit and len(problem.schedule.timeline.phases) > 1:
            raise ProblemError(
                "Explicit Euler has its points at the start of each interval, so it cannot follow "
                'phases or waypoints. Use scheme="radau".',
                "scheme",
            )

    @staticmethod
    def _algorithm(
        problem: ODESnapshot, settings: Mapping[str, Any], start: ODESolution | None, log: list[str]
    ) -> Events:
        instance = Instance(problem, SCHEMES[settings["scheme"]].explicit)
        grid = instance.grid(settings["intervals"], settings["scheme"])
        check_ends(instance)
        hint = hint_from(instance, grid, start) if start else None
        position = _first_position(instance, hint or guess.plain_guess(instance, grid), start)
        tol, full = settings["tol"], settings["full_steps"]
        if not position.at.finite and full:
            label = guess.undefined_row(instance, position.trajectory)
            return Outcome(Status.UNDEFINED, f"At the guess: {label}.")
        rescues = list(() if full else _RESCUES)
        while True:
            ending = yield from _steps(position, tol, full)
            if isinstance(ending, PathPoint):
                outcome = verdict(Arrival.at(ending, Accuracy(ending, tol)), adaptive=False)
                note = "" if is_coercive(ending.position) else _NOT_COERCIVE
                return exactly_lifted(
                    outcome._replace(cause=f"{outcome.cause} {note}".strip(), answer=None),
                    ending,
                    tol,
                )
            if not rescues:
                return ending
            log.append("start from the central path")
            position = yield from _rescue(Recovery(log), instance, grid, hint, rescues.pop(0))


_NOT_COERCIVE = (
    "Coercivity fails here, so neither quadratic convergence nor mesh independence is assured."
)


def residual(position: Position) -> float:
    """The paper's stopping test: the largest residual at any point, as a density."""
    nlp, eta, at = position.nlp, position.point.eta, position.at
    pairing = np.minimum(at.g, eta)
    # On a state constraint's arc g and η can both vanish, and only their product can be made small.
    table, states = nlp.split(pairing)[0], ~nlp.instance.equations.steered
    table[:, states] = np.minimum(table, np.abs(nlp.split(at.g * eta)[0]))[:, states]
    return float(np.abs(np.concatenate([position.dual / nlp.x_weights, at.c, pairing])).max())


def _first_position(instance: Instance, plain: Trajectory, start: ODESolution | None) -> Position:
    """The guess as it stands, with zero multipliers or those of the earlier solution."""
    grid = plain.grid
    nlp = Transcription(
        instance, grid, scaling_for(instance, plain, guessed_sizes(instance, plain))
    )
    x = nlp.scaled(plain)
    at = nlp.evaluate(x)
    point = Point(x, np.zeros(len(at.c)), at.g, np.zeros(len(at.g)))
    if start and start.instance.equations.layout == instance.equations.layout:
        former, duals = start.trajectory.grid, start.duals
        lam, eta = (former.interpolate(values, grid.tau) for values in (duals.lam, duals.eta))
        carried = replace(duals, lam=lam, w=eta, eta=np.maximum(eta, 0.0))
        point = replace(nlp.scaled_point(plain, carried), x=x, w=at.g)
    return Position(nlp, point, at)


def _steps(
    position: Position, tol: float, full: bool
) -> Generator[Event, None, PathPoint | Outcome]:
    """SQP steps from here. Returns the solution, or why they could not go on."""
    if not position.at.finite:
        return Outcome(Status.UNDEFINED)
    size, least, idle, penalty = residual(position), math.inf, 0, 0.0
    yield Event(position, 0.0, "sqp", {"residual": size}, is_step=False)
    while size > tol:
        least, idle = min(least, size), 0 if size < 0.9 * least else idle + 1
        if idle > _PATIENCE:
            return Outcome(Status.STALLED if size < 1e3 * least else Status.DIVERGED)
        target = solve_quadratic(position)
        if target is None:
            return Outcome(
                Status.DIVERGED if full else Status.STALLED,
                "A quadratic subproblem has no solution.",
            )
        step = target.moved(position.point, -1.0)
        trial, length = position.moved(step), 1.0
        # Near the solution the merit function can reject good steps; the residual does not.
        if not (full or (trial.at.finite and residual(trial) < least / 2)):
            penalty = max(penalty / 2, 2 * np.abs(np.append(target.lam, target.eta)).max())
            while not (trial.at.finite and _merit(trial, penalty) < _merit(position, penalty)):
                length /= 2
                if length < _SHORTEST:
                    return Outcome(Status.STALLED)
                trial = position.moved(step, length)
        if not trial.at.finite:
            return Outcome(Status.DIVERGED, "A step left the domain of the formulas.")
        position, former, size = trial, size, residual(trial)
        yield Event(
            position, 0.0, "sqp", {"residual": size, "length": length, "contraction": size / former}
        )
    system = NewtonSystem.barrier(position.centred(1e-12))
    if not (system.factor() or system.factor(1e-6)):
        return Outcome(Status.STALLED, "The iterate is stationary, but no minimum.")
    return PathPoint(position, 0.0, "sqp", system=system)


def _merit(position: Position, penalty: float) -> float:
    nlp, at = position.nlp, position.at
    return nlp.cost(at) + penalty * float(
        nlp.c_weights @ np.abs(at.c) + nlp.g_weights @ np.maximum(-at.g, 0)
    )


def _rescue(
    recovery: Recovery, instance: Instance, grid: Grid, hint: Trajectory | None, tol: float
) -> Generator[Event, None, Position]:
    """A better start, from the central path."""
    goal = Goal(tol, 0.5, False, grid.intervals, np.empty(0))
    here = yield from recovery.enter_path(instance, grid, hint)
    steps = recovery.follower(goal).follow(here)
    while True:
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value.here.position
        yield Event(event.position, event.mu, "start", event.details)
