"""Starting from an earlier solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.adaptivity.remesh import prolongated, resampled
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas import guess
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.newton.events import Halt, Reaching, within
from workbench.ode.newton.ringing import damped
from workbench.ode.path.contraction_control import correct
from workbench.ode.path.goal import Goal
from workbench.ode.results.solution import ODESolution
from workbench.ode.start.reaching import FIRST_MU, reach_path
from workbench.status import Status

_RETREAT = 0.01  # where the corrector fails, barrier steps start at this share of the residual as μ
_OUTGROWN = 1e4  # a scaled objective: the penalty that the earlier run had settled is back


def resume(instance: Instance, grid: Grid, goal: Goal, start: ODESolution) -> Reaching:
    """Return to the path near its end, with the earlier multipliers."""
    former = start.instance.equations
    if not (start.duals.mu > 0 and former.layout == instance.equations.layout):
        raise Halt(Status.STALLED)
    if instance.form.waived or start.waived:
        raise Halt(Status.STALLED)  # each run must find out for itself what it may leave out
    if goal.adaptive and start.intervals <= goal.max_intervals:
        grid = replace(start.trajectory.grid, scheme_name=grid.scheme_name).through(goal.keep)
    nlp = Transcription(instance, grid, start.scaling)
    mu = start.duals.mu / start.scaling.objective
    position = damped(prolongated(nlp, start.trajectory, start.duals, mu), start.damping.max())
    outgrown = start.scaling.steepness > 1 and abs(position.at.objective) > _OUTGROWN
    if outgrown or not position.at.finite:
        raise Halt(Status.STALLED)
    there, _ = yield from correct(position, mu, goal.centering, 6)
    if there:
        return there
    residual = position.violation(mu) + np.abs(position.dual).sum()
    mu = float(np.clip(_RETREAT * residual, mu, FIRST_MU))
    return (yield from within(25, reach_path(position.centred(mu), mu, goal.centering, "barrier")))


def hint_from(instance: Instance, grid: Grid, start: ODESolution) -> Trajectory:
    """The problem's guess, with the earlier solution's values for the names that they share."""
    hint, former = guess.plain_guess(instance, grid), resampled(start.trajectory, grid)
    names = {variable.name: index for index, variable in start.instance.variables.items()}
    for index, variable in instance.variables.items():
        for group in ("states", "controls", "parameters"):
            new, old = getattr(instance, group), getattr(start.instance, group)
            if (
                new.start <= index < new.stop
                and old.start <= names.get(variable.name, -1) < old.stop
            ):
                values = getattr(former, group)[..., names[variable.name] - old.start]
                if np.isfinite(values).all():
                    getattr(hint, group)[..., index - new.start] = values
    new, old = (own.equations.timeline for own in (instance, start.instance))
    count = instance.clock.stop - instance.clock.start
    alike = (new.free_knots, new.free_segments) == (old.free_knots, old.free_segments)
    if count and alike and np.isfinite(former.parameters[-count:]).all():
        hint.parameters[-count:] = former.parameters[-count:]
    return guess.complete(instance, hint)
