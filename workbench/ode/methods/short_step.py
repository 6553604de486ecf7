"""Weiser's short-step method (Algorithm 4.1): μ ← σμ, then one full Newton step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import param

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.formulas.instance import Instance
from workbench.ode.methods.settings import ODESolver
from workbench.ode.newton.events import Event, PathPoint
from workbench.ode.newton.ringing import damped
from workbench.ode.newton.system import NewtonSystem, Position, norm
from workbench.ode.path.goal import Arrival
from workbench.ode.path.recovery import Recovery
from workbench.ode.path.verdict import exactly_lifted, verdict
from workbench.ode.path.warm import hint_from
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.ode.results.solution import ODESolution
from workbench.ode.start.reaching import check_ends, reach_path
from workbench.status import Status

_EXACT = 1e-6  # the algorithm starts on the path


class ShortStep(ODESolver):
    """The method of the theory, on a fixed mesh and without safeguards. It can leave the path."""

    method = "short-step"

    sigma = param.Number(
        default=0.8,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        doc="The factor on μ in each step.",
    )

    @staticmethod
    def _algorithm(
        problem: ODESnapshot, settings: Mapping[str, Any], start: ODESolution | None, log: list[str]
    ) -> Events:
        instance = Instance(problem)
        grid = instance.grid(settings["intervals"])
        check_ends(instance)
        here = yield from Recovery(log).enter_path(
            instance, grid, hint_from(instance, grid, start) if start else None
        )
        yield Event(here.position, here.mu, "start", here.details)
        here = yield from reach_path(damped(here.position, 0.0), here.mu, _EXACT, "barrier")
        sigma = settings["sigma"]
        while True:
            yield here
            accuracy = Accuracy(here, settings["tol"])
            if here.mu <= accuracy.last_mu and accuracy.converged:
                outcome = verdict(Arrival.at(here, accuracy), adaptive=False)
                return exactly_lifted(outcome, here, settings["tol"])
            stepped = short_step(here.position, sigma * here.mu, sigma)
            if not isinstance(stepped, PathPoint):
                if stepped.position.at.finite:
                    yield stepped
                return Outcome(Status.LEFT_PATH, f"It happened with σ = {sigma:g}.")
            here = stepped


def short_step(position: Position, mu: float, sigma: float) -> Event:
    """One Newton step for F(v; μ) = 0. The result is a path point if Newton's method contracts."""
    nlp = position.nlp
    system = NewtonSystem.smoothed(position, mu)
    convex = system.factor()
    step = system.solve(position.smoothed_residual(mu))
    there = position.moved(step)
    simplified = norm(nlp, system.solve(there.smoothed_residual(mu)))
    # Below this size the corrections are rounding, and their ratio means nothing.
    contraction = math.nan if simplified < 1e-10 else simplified / norm(nlp, step)
    details = {"contraction": contraction, "sigma": sigma}
    if convex and there.at.finite and not contraction >= 1:
        return PathPoint(there, mu, "short-step", details, system=system)
    return Event(there, mu, "short-step", details)
