"""Newton's method left to run at a fixed μ, which the solvers stop as soon as it is close."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.instance import Instance
from workbench.ode.newton.events import Halt, completed, within
from workbench.ode.newton.ringing import damped
from workbench.ode.newton.system import NewtonSystem, Position, residual_norm
from workbench.ode.path.recovery import Recovery
from workbench.ode.start.reaching import FIRST_MU, reach_path

ROUNDING = 1e-11  # a scaled residual below this says no more about the method
_NEAR = 1e-3  # as a distance from the path
_MOST_STEPS, _MOST_STEPS_TO_START = 12, 150
# Intervals times the square of (states + controls). A finer mesh gives the same curves, later.
_MOST_WORK, _FEWEST_INTERVALS = 10_000, 4


@dataclass(frozen=True)
class NewtonRuns:
    """The scaled residual before and after each full step."""

    arriving: tuple[float, ...]  # from near the path's first point to that point
    leaving: tuple[float, ...]  # from there, with μ ← σμ; empty without inequalities


def newton_runs(problem: ODESnapshot, intervals: int, sigma: float) -> NewtonRuns | None:
    """None if the problem is too large, or its path is not reached soon."""
    instance = Instance(problem)
    affordable = _MOST_WORK // instance.controls.stop**2
    if affordable < _FEWEST_INTERVALS:
        return None
    start = Recovery([]).enter_path(instance, instance.grid(min(intervals, affordable)), None)
    with np.errstate(all="ignore"), suppress(Halt):
        near = completed(within(_MOST_STEPS_TO_START, start)).position
        first, arriving = _full_steps(damped(near, 0.0), FIRST_MU)
        if not arriving[-1] < ROUNDING:  # the convergence is local, and this was not near enough
            nearer = reach_path(damped(near, 0.0), FIRST_MU, _NEAR, "barrier")
            near = completed(within(_MOST_STEPS_TO_START, nearer)).position
            first, arriving = _full_steps(near, FIRST_MU)
        onward = first.point.w.size and arriving[-1] < ROUNDING
        return NewtonRuns(arriving, _full_steps(first, sigma * FIRST_MU)[1] if onward else ())
    return None


def _full_steps(position: Position, mu: float) -> tuple[Position, tuple[float, ...]]:
    residuals: list[float] = []
    while position.at.finite:
        residual = position.smoothed_residual(mu)
        residuals.append(residual_norm(position.nlp, residual))
        if residuals[-1] < ROUNDING or len(residuals) > _MOST_STEPS:
            break
        system = NewtonSystem.smoothed(position, mu)
        system.factor_blindly()
        position = position.moved(system.solve(residual))
    return position, tuple(residuals)
