"""The semismooth Newton view."""

from __future__ import annotations

from typing import Any

import param

from workbench.dashboards.controls import Scale, Scrubber, control
from workbench.dashboards.semismooth_lessons import LESSONS
from workbench.dashboards.semismooth_plots import SemismoothPlots
from workbench.dashboards.semismooth_run import Progress, progress, reshaped, saved
from workbench.dashboards.semismooth_tables import TablesPanel
from workbench.dashboards.style import bar, column, grid, heading, markup
from workbench.dashboards.view import MAX_SECONDS, View
from workbench.elliptic.meshing import default_mesh
from workbench.elliptic.semismooth import SemismoothNewton
from workbench.solving import Run

_ALGORITHMS = {
    "Globalised Newton": "globalised",
    "Algorithm 1: full steps": "plain",
    "Algorithm 2: continuation": "continuation",
}
_ELLIPSE = "stretch_1", "stretch_2", "turn", "shift_1", "shift_2"
_ZERO_START = 0.01  # the left end of a logarithmic slider stands for zero
_MOST_STEPS = 120
_MOST_DERIVATIVES = 30  # each costs two discretisations


class SemismoothView(View):
    """Every run starts cold, since its steps are what the view shows."""

    kind = "elliptic"
    settings = ("algorithm", "mesh", "rho", "start_size", "height", *_ELLIPSE)
    displays = ("position", "component")
    lessons = LESSONS

    example: Any = param.String("laplace_ball")
    algorithm: Any = param.Selector(objects=_ALGORITHMS, label="Algorithm")
    mesh: Any = param.Integer(0, bounds=(0, 512), doc="Cells along a side. 0 suits the problem.")
    rho: Any = param.Number(0.1, bounds=(0.01, 0.8), label="Algorithm 2's factor ρ in α ← ρα")
    start_size: Any = param.Number(0.0, bounds=(0, 1000), doc="Of the random p, in units of α.")
    stretch_1: Any = param.Number(1.0, bounds=(0.1, 3), label="Stretch the first axis")
    stretch_2: Any = param.Number(1.0, bounds=(0.1, 3), label="Stretch the second axis")
    turn: Any = param.Number(0.0, bounds=(-90, 90), label="Turn, in degrees")
    shift_1: Any = param.Number(0.0, bounds=(-2, 2), label="Move the centre along u₁")
    shift_2: Any = param.Number(0.0, bounds=(-2, 2), label="Move the centre along u₂")
    height: Any = param.Magnitude(0.5, label="Height of the slice")
    position: Any = param.Magnitude(1.0)
    component: Any = param.Integer(1, bounds=(1, 32), doc="Of the state and target on show.")

    _pinned_run: Progress | None = None

    @property
    def shown(self) -> Progress:
        """The run on show."""
        return self.iterates[-1] if self.iterates else saved(self.solution)

    def solver(self) -> SemismoothNewton:
        return SemismoothNewton(
            algorithm=self.algorithm,
            mesh=max(self.mesh or default_mesh(self.problem), 2),
            rho=self.rho,
            start_size=self.start_size,
            max_steps=_MOST_STEPS,
            max_seconds=MAX_SECONDS,
        )

    def run(self, start: Any) -> Run:
        solver = self.solver()
        self._fit_controls(solver.mesh)
        stretch, shift = (self.stretch_1, self.stretch_2), (self.shift_1, self.shift_2)
        return Run(progress(reshaped(self.problem, stretch, self.turn, shift), solver, self.height))

    def examine(self, solution: Any) -> dict[str, Any]:
        few = len(solution.problem.constants) <= _MOST_DERIVATIVES
        return super().examine(solution) if few else {}

    def present(self, solution: Any) -> None:
        self._fit_controls(solution.settings["mesh"])
        super().present(solution)

    def pin(self) -> None:
        self._pinned_run = self.shown if self.solution is not None else None
        super().pin()

    def controls(self) -> list[Any]:
        def set_start(size: float) -> None:
            self.start_size = size if size > _ZERO_START else 0.0

        self._mesh = Scale(
            "Mesh: cells along a side",
            64,
            (4, 512),
            lambda n: self.param.update(mesh=n),
            log=True,
            whole=True,
        )
        self._mesh.widget.step = 0.150515  # a factor of √2, so that it stops at powers of two
        label, bounds = "Size of the random start / α", (_ZERO_START, 1000)
        self._size = Scale(label, _ZERO_START, bounds, set_start, log=True, zero=_ZERO_START)
        self._slice = control(self, "height")
        self._component = Scale(
            "Component on show", 1, (1, 2), lambda k: self.param.update(component=k), whole=True
        )
        self._ellipse = column(heading("Ellipse"), *(control(self, name) for name in _ELLIPSE))
        return [
            control(self, "algorithm"),
            self._mesh.widget,
            control(self, "rho", log=True),
            self._size.widget,
            self._component.widget,
            self._slice,
            self._ellipse,
        ]

    def _fit_controls(self, mesh: int) -> None:
        """Offer only what this problem has."""
        problem = self.problem
        self._mesh.show(mesh)
        self._size.show(max(self.start_size, _ZERO_START))
        self._component.show(min(self.component, problem.components))
        self._component.widget.param.update(
            end=max(problem.components, 2), visible=problem.components > 1
        )
        self._mesh.widget.visible = bool(problem.domain.shape)
        self._slice.visible = problem.domain.dimension == 3
        self._ellipse.visible = problem.components == 2

    def body(self) -> Any:
        self.plots = SemismoothPlots()
        self._scrubber, self._step = Scrubber(self, "position", "Newton step"), markup(height=36)
        charts = grid(*self.plots.charts.values())
        return column(bar(self._scrubber, self._step), charts, TablesPanel())

    def draw(self) -> None:
        run = self.shown
        index = self._scrubber.index(len(run.frames))
        component = min(self.component, run.canvas.problem.components) - 1
        self.plots.show(run, index, component, self._pinned_run if self.pinned else None)
        step = run.frames[index].figures
        self._step.object = (
            f"<b>Step {step.step}</b>: α = {step.alpha:.3g}, duality gap {step.gap:.1e}, active on "
            f"{step.active_area:.1%} of the domain, {step.changed:,} nodes changed sides"
        )
