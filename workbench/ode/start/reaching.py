"""Barrier steps to a point of the path, with the penalty method where they jam."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from workbench.ode.collocation.transcription import Point, Transcription
from workbench.ode.formulas import guess
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.iterate import Phase
from workbench.ode.newton.barrier import BarrierSteps
from workbench.ode.newton.events import Event, Halt, PathPoint, Reaching, within
from workbench.ode.newton.penalty import Penalty
from workbench.ode.newton.system import Position
from workbench.status import Status

FIRST_MU = 0.1  # in scaled units: the barrier weighs a tenth of the objective
_HELD = 1e4  # η falls a hundredfold in each step
_RESTORATIONS = 4  # each with a harder penalty, which after so many is as hard as it can be


def interior(nlp: Transcription, trajectory: Trajectory) -> Position:
    """The trajectory with slacks and multipliers for the first μ."""
    x = nlp.scaled(trajectory)
    at = nlp.evaluate(x)
    g = at.g + FIRST_MU * nlp.relaxed
    w = np.where(nlp.layout.strict, g, np.maximum(g, 0.1))
    eta, instance = FIRST_MU / w, nlp.instance
    if np.isfinite(instance.upper[instance.lengths]).sum() > 1:
        # While λ is 0, time looks free of cost, and phases that share it would squeeze each other
        # out. A large η is a stiff spring, which holds their lengths for the first steps.
        ends, count = instance.equations.ends.block, len(instance.lower[instance.lengths])
        nlp.split(eta)[1][ends.depends[ends.inequalities, -count:].any(axis=1)] *= _HELD
    return Position(nlp, Point(x, np.zeros(len(at.c)), w, eta), at)


def _inside(position: Position) -> Position:
    """The same trajectory strictly within its bounds, with fresh multipliers."""
    nlp = position.nlp
    trajectory = position.trajectory
    return interior(nlp, guess.inside_bounds(nlp.instance, trajectory, 1e-6 * nlp.scaling.sizes))


def check_feasible(position: Position) -> Generator[Event, None, Position]:
    """Halts as infeasible if a nearly feasible point cannot be made feasible."""
    return within(150, Penalty(FIRST_MU, 1e-4).run(_inside(position), 1e-8))


def reach_path(
    position: Position, mu: float, tolerance: float, phase: Phase, early_exit: bool = True
) -> Reaching:
    """Barrier steps to the path's point at μ; the penalty method takes over when they jam."""
    softness = 1e-3
    for _ in range(_RESTORATIONS):
        reached = yield from BarrierSteps(mu, patience=8).run(position, tolerance, phase)
        if isinstance(reached, PathPoint):
            return reached
        if phase != "start":
            break
        position, violation = _inside(reached), reached.violation(mu)
        if not position.at.finite:
            break
        softness = min(softness, max(violation, 1e-7)) / 10
        position = yield from Penalty(mu, softness).run(
            position, np.clip(violation / 10, 1e-9, 1e-2), early_exit
        )
    raise Halt(Status.STALLED)


def check_ends(instance: Instance) -> None:
    """Refuse at once an initial or final state that breaks a limit on the states."""
    equations, block = instance.equations, instance.equations.point.block
    for key, tau in (("initial", 0.0), ("final", 1.0)):
        z = np.full(block.size, np.nan)
        z[instance.states] = instance.given(key)
        known = ~np.isnan(z)
        decided = ~(block.depends & ~known).any(axis=1)
        if not decided[block.inequalities].any():
            continue
        values, slopes = block.linearize(
            np.where(known, z, 1.0)[None], np.full(1, tau), instance.constants
        )
        size = np.bincount(
            block.rows, np.abs(slopes[0] * np.nan_to_num(z)[block.columns]), values.size
        )
        broken = (values[0] < -1e-12 * size) & decided
        for label in np.compress(broken[block.inequalities], equations.point.inequalities):
            raise Halt(Status.INFEASIBLE, f"The {key} values break {label}.")
