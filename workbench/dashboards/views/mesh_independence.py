"""The mesh independence view: a method that works in function space ignores the mesh."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import param

from workbench.dashboards.parts.board import Card, Cell, statement
from workbench.dashboards.parts.sliders import slider
from workbench.dashboards.parts.widgets import checkbox
from workbench.dashboards.state import gallery
from workbench.dashboards.state.links import State
from workbench.dashboards.state.tours import lessons_of
from workbench.dashboards.views.base import View
from workbench.display import rounded, table_html
from workbench.methods import solve
from workbench.ode.results.solution import ODESolution
from workbench.plots.ode import sequences as plots
from workbench.solving import Run
from workbench.status import Status
from workbench.studies.newton_sequences import Sequences, converged, full_steps

# Beside SQP on the problem on show: each other method on a problem that suits it.
_OTHERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "central path": ("vanderpol_control", "intervals", {"adaptive": False}),
    "short step": ("vanderpol_control", "intervals", {"method": "short-step", "sigma": 0.5}),
    "semismooth": ("laplace_ball", "mesh", {}),
    "state constraint": ("bryson_denham", "intervals", {"adaptive": False}),
}
_COERCIVITY = (
    "The coercivity constant, the least curvature per ‖u‖², is {:.3g}. It must be positive."
)
_TOO_FAR = "Full Newton steps do not converge from this start. Lower the start's distance."


@dataclass(frozen=True)
class _Progress:
    sequences: Sequences
    steps: Mapping[str, list[float]] = field(default_factory=dict)


class MeshIndependenceView(View):
    settings = ("coarsest", "distance", "tol")
    displays = ("position", "digits")
    advice = {
        **View.advice,
        **dict.fromkeys(
            (Status.DIVERGED, Status.CYCLING, Status.STALLED, Status.STEP_LIMIT), _TOO_FAR
        ),
        Status.UNDEFINED: "A formula has no value at this start. Lower the start's distance.",
        Status.MESH_TOO_COARSE: "Even the finest mesh is wrong between its nodes. Refine them.",
    }
    lessons = lessons_of("mesh-independence")

    example: Any = param.Selector(
        objects=["nonlinear_sqp", "vanderpol_control", "cstr", "hager_lq"]
    )
    coarsest: Any = param.Integer(10, bounds=(10, 40), label="Meshes: intervals of the coarsest")
    distance: Any = param.Number(1.0, bounds=(0.05, 3), label="Start's distance (1 is the guess)")
    tol: Any = param.Number(1e-10, bounds=(1e-12, 1e-2), label="Stopping tolerance")
    position: Any = param.Magnitude(1.0, label="SQP step")
    digits: Any = param.Boolean(False, label="Count the correct digits")

    def run(self) -> Run:
        meshes = [self.coarsest * 2**level for level in range(4)]
        return Run(_study(self.problem, meshes, self.distance, self.tol))

    def controls(self) -> tuple[list[Any], list[Any]]:
        leading = [
            slider(self, "coarsest"),
            slider(self, "distance"),
            slider(self, "tol", log=True),
        ]
        return leading, [checkbox(self, "digits")]

    def summary(self) -> str:
        return (
            "Newton's method works on functions, and a mesh only approximates each of its steps: "
            "so a finer mesh costs no more steps."
        )

    def described(self, state: State) -> list[str]:
        finest, tolerance = 8 * state["coarsest"], rounded(state["tol"], 3)
        return [f"N = {finest}", f"distance {state['distance']:g}", f"tolerance {tolerance}"]

    def cells(self) -> Sequence[Cell]:
        progress = self.iterates[-1]
        found, runs = progress.sequences, progress.sequences.discrete
        count = max(1, *(len(run.path) for run in runs))
        k = self.scrubber.choose([f"k = {step}" for step in range(count)])
        rows = [
            (str(r.intervals), r.status.replace("_", " "), str(r.iterations), f"{r.objective:.7g}")
            for r in runs
        ]
        constant = self.findings.get("coercivity")
        note = "" if constant is None else f"<p>{_COERCIVITY.format(constant)}</p>"
        return [
            *(plots.digits(found) if self.digits else ()),
            *plots.iterates(found, k),
            *plots.errors(found, self.pinned.solution if self.pinned else None),
            *plots.quotients(found),
            *plots.distance(found),
            *plots.steps([run.intervals for run in runs], progress.steps),
            Card("Full SQP steps", table_html(("N", "status", "steps", "J"), rows) + note),
            statement(runs[-1].problem),
        ]

    @classmethod
    def examine(cls, solution: Any, state: State) -> dict[str, Any]:
        findings = super().examine(solution, state)
        return findings | ({"coercivity": solution.coercivity()} if solution.success else {})


def _study(
    problem: Any, meshes: list[int], distance: float, tol: float
) -> Generator[_Progress, None, ODESolution]:
    runs = tuple(full_steps(problem, intervals, distance, tol) for intervals in meshes)
    sequences = Sequences(full_steps(problem, None, distance, tol), runs)
    steps = {"SQP": [_steps(run) for run in runs]}
    for label in _OTHERS:
        yield _Progress(sequences, steps)
        steps = steps | {label: [_other_steps(label, size) for size in meshes]}
    yield _Progress(sequences, steps)
    return runs[-1]


@lru_cache(maxsize=512)
def _other_steps(label: str, size: int) -> float:
    example, key, settings = _OTHERS[label]
    sized: dict[str, Any] = settings | {key: size}
    return _steps(solve(gallery.snapshot(example), **sized))


def _steps(solution: Any) -> float:
    return solution.iterations if converged(solution) else math.nan
