"""The mesh independence view: a method that works in function space ignores the mesh."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import param

from workbench.dashboards import gallery
from workbench.dashboards.charts import Chart
from workbench.dashboards.controls import Scrubber, control
from workbench.dashboards.status import table_html
from workbench.dashboards.style import column, grid, markup
from workbench.dashboards.view import Lesson, View
from workbench.methods import solve
from workbench.ode.solution import ODESolution
from workbench.plots import sequences as plots
from workbench.solving import Run
from workbench.studies.newton_sequences import Sequences, full_steps

_AXES = {
    "iterates": plots.ITERATES,
    "errors": plots.ERRORS,
    "quotients": plots.QUOTIENTS,
    "distance": plots.DISTANCE,
    "steps": plots.STEPS,
}
# Beside SQP on the problem on show: each other method on a problem that suits it.
_OTHERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "central path": ("vanderpol_control", "intervals", {"adaptive": False}),
    "short step": ("vanderpol_control", "intervals", {"method": "short-step", "sigma": 0.5}),
    "semismooth": ("laplace_ball", "mesh", {}),
    "state constraint": ("bryson_denham", "intervals", {"adaptive": False}),
}


@dataclass(frozen=True)
class _Progress:
    sequences: Sequences
    steps: Mapping[str, list[float]] = field(default_factory=dict)


class MeshIndependenceView(View):
    examples = ("nonlinear_sqp", "vanderpol_control", "cstr", "hager_lq")
    settings = ("coarsest", "distance", "tol")
    displays = ("position",)
    lessons = (
        Lesson(
            "One sequence",
            "After one step, four meshes hold almost the same control. Press Play, and they stay "
            "together at every k.",
            {"position": 0.17},
        ),
        Lesson(
            "Digits double",
            "Each error is about the square of the one before. So a tolerance a million times "
            "tighter than 1e-6 costs just one more step, on every mesh.",
            {"tol": 1e-12},
        ),
        Lesson(
            "Too far away",
            "Newton's method converges only near the solution, and from this start no mesh can "
            "take a step. Bring the distance down to 1, and each converges in six.",
            {"example": "cstr", "distance": 3.0},
        ),
    )

    example = param.String("nonlinear_sqp")
    coarsest = param.Integer(10, bounds=(10, 40), label="Meshes: intervals of the coarsest")
    distance = param.Number(1.0, bounds=(0.05, 3), label="Start's distance (1 is the guess)")
    tol = param.Number(1e-10, bounds=(1e-12, 1e-2), label="Stopping tolerance")
    position = param.Magnitude(1.0)

    def run(self, start: Any) -> Run:
        meshes = [self.coarsest * 2**level for level in range(4)]
        return Run(_study(self.problem, meshes, self.distance, self.tol))

    def controls(self) -> list[Any]:
        return [
            control(self, "coarsest"),
            control(self, "distance"),
            control(self, "tol", log=True),
        ]

    def body(self) -> Any:
        self.charts = {name: Chart(name, axes) for name, axes in _AXES.items()}
        self._scrubber, self._table = Scrubber(self, "position", "SQP step k"), markup()
        return column(self._scrubber, grid(*self.charts.values(), self._table))

    def draw(self) -> None:
        progress = self.iterates[-1]
        found, charts = progress.sequences, self.charts
        runs = found.discrete
        k = self._scrubber.index(max(len(run.path) for run in runs))
        charts["iterates"].show(plots.iterates(found, k))
        charts["errors"].show(plots.errors(found, self.pinned))
        charts["quotients"].show(plots.quotients(found))
        charts["distance"].show(plots.distance(found))
        charts["steps"].show(plots.steps([run.intervals for run in runs], progress.steps))
        rows = [(str(r.intervals), r.status, str(r.iterations), f"{r.objective:.8g}") for r in runs]
        constant = self.findings.get("coercivity")
        note = "" if constant is None else f"<p>{_COERCIVITY.format(constant)}</p>"
        table = table_html(("N", "status", "steps", "J"), rows)
        self._table.object = f"<h3>Full SQP steps, shown at k = {k}</h3>{table}{note}"

    def examine(self, solution: Any) -> dict[str, Any]:
        findings = super().examine(solution)
        return findings | ({"coercivity": solution.coercivity()} if solution.success else {})


_COERCIVITY = (
    "The coercivity constant, the least curvature per ‖u‖², is {:.3g}. It must be positive."
)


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
    return solution.iterations if solution.status in ("solved", "mesh_too_coarse") else math.nan
