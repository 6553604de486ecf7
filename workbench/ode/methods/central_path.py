"""The default solver for ODE problems: interior point path following in function space."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import param

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.instance import instance_for_the_path
from workbench.ode.formulas.jumps import swings_in_time, time_breaks
from workbench.ode.methods.settings import MOST_INTERVALS, ODESolver, most_intervals
from workbench.ode.path.affine_control import AffineControl
from workbench.ode.path.contraction_control import ContractionControl
from workbench.ode.path.following import Controller
from workbench.ode.path.goal import Goal
from workbench.ode.path.recovery import Recovery
from workbench.ode.path.remedies import Plan
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.ode.results.solution import ODESolution
from workbench.ode.start.reaching import check_ends
from workbench.status import Status

_SWINGS = 200  # of the data, for each of which the mesh's budget is granted once more
_CONTROLLERS: dict[str, Callable[[float | None], Controller]] = {
    "contraction": ContractionControl,
    "affine": AffineControl,
}


class CentralPath(ODESolver):
    """Follows the central path by predictor and corrector, and refines the mesh as μ falls."""

    method = "central-path"

    adaptive = param.Boolean(default=True, doc="Refine and coarsen the mesh until `tol` is met.")
    max_intervals = param.Integer(
        default=5000,
        bounds=(1, MOST_INTERVALS),
        doc="Budget of the adaptive mesh, beside the data's corners. Long series raise it.",
    )
    controller: param.Selector = param.Selector(
        default="contraction",
        objects=list(_CONTROLLERS),
        doc="Step control: by Newton's contraction, or Weiser and Deuflhard's invariant norm.",
    )
    sigma = param.Number(
        default=None,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        doc="The factor on μ that each step aims at. None lets the controller choose.",
    )
    centering = param.Number(
        default=0.5,
        bounds=(1e-6, 0.9),
        doc="Root mean square of w·η/μ − 1 at which a point counts as on the path.",
    )

    @staticmethod
    def _algorithm(
        problem: ODESnapshot, settings: Mapping[str, Any], start: ODESolution | None, log: list[str]
    ) -> Events:
        instance, adaptive = instance_for_the_path(problem), settings["adaptive"]
        check_ends(instance)
        keep = time_breaks(instance) if adaptive else instance.marks
        if len(keep) >= (most := most_intervals(problem)):
            cause = f"It has {len(keep):,} corners or readings in time, and room for {most:,}."
            return Outcome(Status.MESH_LIMIT, cause)
        # A mesh that misses the swings of long series would lead the path astray, and at a small μ
        # it takes many steps to return.
        swings = swings_in_time(instance, most // 2) if adaptive else 0
        first = max(settings["intervals"], 2 * swings if len(keep) < swings else 0)
        grid = instance.grid(first, adaptive=adaptive).through(keep)
        budget = min(settings["max_intervals"] * (1 + swings // _SWINGS) + len(keep), most)
        goal = Goal(settings["tol"], settings["centering"], adaptive, budget, keep)
        recovery = Recovery(log, _CONTROLLERS[settings["controller"]], settings["sigma"])
        return (yield from recovery.solve(Plan(instance, grid, goal, start, start is not None)))
