"""The controls of the semismooth Newton view."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import param

from workbench.dashboards.parts.board import Cell, statement
from workbench.dashboards.parts.sliders import Scrubber, slider
from workbench.dashboards.parts.style import column, heading, markup, notice
from workbench.dashboards.parts.widgets import checkbox, menu
from workbench.dashboards.state import gallery
from workbench.dashboards.state.links import State
from workbench.dashboards.state.tours import lessons_of
from workbench.dashboards.views.base import MAX_SECONDS, View
from workbench.dashboards.views.semismooth.run import is_shapeable, progress, reshaped
from workbench.dashboards.views.semismooth.tables import TablesPanel
from workbench.display import counted, rounded
from workbench.elliptic.discretisation.meshing import default_mesh
from workbench.elliptic.semismooth import SemismoothNewton
from workbench.model import limits
from workbench.plots.elliptic.steps import Progress, saved, step_plots
from workbench.solving import Run

_ALGORITHMS = {
    "Globalised Newton": "globalised",
    "Algorithm 1: full steps": "plain",
    "Algorithm 2: continuation": "continuation",
}
_ELLIPSE = "stretch_1", "stretch_2", "turn", "shift_1", "shift_2"
_MOST_STEPS = 120


class SemismoothView(View):
    kind = "elliptic"
    settings = ("algorithm", "mesh", "rho", "start_size", "height", *_ELLIPSE, "sigma", "automatic")
    displays = ("position", "component", "nearness", "moment")
    lessons = lessons_of("semismooth")

    example: Any = param.Selector(objects=gallery.names("elliptic"), default="laplace_ball")
    algorithm: Any = param.Selector(objects=_ALGORITHMS, label="Algorithm")
    mesh: Any = param.Integer(
        0, bounds=(0, 512), label="Mesh: cells along a side", doc="0 suits the problem."
    )
    rho: Any = param.Number(0.1, bounds=(0.01, 0.8), label="Algorithm 2's factor ρ in α ← ρα")
    start_size: Any = param.Number(0.0, bounds=(0, 1000), label="Size of the random start / α")
    sigma: Any = param.Number(0.3, bounds=(0.01, 0.7), label="Reduction σ, in μ ← σμ")
    automatic: Any = param.Boolean(False, label="Let the step control choose σ")
    nearness: Any = param.Number(1.0, bounds=(1e-4, 1e4), label="Nearly active where w ≤ ρη: ρ")
    moment: Any = param.Magnitude(0.5, label="Time")
    stretch_1: Any = param.Number(1.0, bounds=(0.1, 3), label="Stretch the first axis")
    stretch_2: Any = param.Number(1.0, bounds=(0.1, 3), label="Stretch the second axis")
    turn: Any = param.Number(0.0, bounds=(-90, 90), label="Turn, in degrees")
    shift_1: Any = param.Number(0.0, bounds=(-2, 2), label="Move the centre along u₁")
    shift_2: Any = param.Number(0.0, bounds=(-2, 2), label="Move the centre along u₂")
    height: Any = param.Magnitude(0.5, label="Height of the slice")
    position: Any = param.Magnitude(1.0, label="Newton step")
    component: Any = param.Integer(1, bounds=(1, 32), label="Component on show")

    def __init__(self, *arguments: Any, **params: Any) -> None:
        super().__init__(*arguments, **params)
        self.main.append(TablesPanel())

    @property
    def shown(self) -> Progress:
        """The run on show."""
        return self.iterates[-1] if self.iterates else saved(self.solution)

    def solver(self) -> SemismoothNewton:
        return SemismoothNewton(
            algorithm=self.algorithm if self._has_algorithms else "globalised",
            sigma=self.sigma if self.problem.state_bounds and not self.automatic else None,
            mesh=self._cells(self.mesh),
            rho=self.rho,
            start_size=self.start_size,
            max_steps=_MOST_STEPS,
            max_seconds=MAX_SECONDS,
        )

    @property
    def _has_algorithms(self) -> bool:
        return not (self.problem.state_bounds or self.problem.operator.nonlinear)

    def _cells(self, mesh: int) -> int:
        return max(mesh or default_mesh(self.problem), 2)

    def run(self) -> Run:
        stretch, shift = (self.stretch_1, self.stretch_2), (self.shift_1, self.shift_2)
        problem = reshaped(self.problem, stretch, self.turn, shift)
        return Run(progress(problem, self.solver(), self.height))

    @classmethod
    def examine(cls, solution: Any, state: State) -> dict[str, Any]:
        few = len(solution.problem.constants) <= limits.FIELD_DERIVATIVES
        return super().examine(solution, state) if few else {}

    def controls(self) -> tuple[list[Any], list[Any]]:
        # In steps of √2, so that it stops at powers of two.
        self._mesh = slider(self, "mesh", bounds=(4, 512), log=True, step=math.log10(2) / 2)
        self._rho, self._slice = slider(self, "rho", log=True), slider(self, "height")
        self._component = slider(self, "component")
        self._ellipse = column(heading("Ellipse"), *(slider(self, name) for name in _ELLIPSE))
        self._start = slider(self, "start_size", bounds=(0.01, 1000), log=True, zero=True)
        self._algorithm, self._automatic = menu(self, "algorithm"), checkbox(self, "automatic")
        self._sigma, self._nearness = slider(self, "sigma"), slider(self, "nearness", log=True)
        leading = [self._algorithm, self._sigma, self._nearness, self._mesh, self._rho]
        return leading, [self._automatic, self._start, self._component, self._slice, self._ellipse]

    def control(self, key: str) -> Any:
        return {"mesh": self._mesh, "moment": self._clock}.get(key) or super().control(key)

    def fit_controls(self) -> None:
        problem = self.problem
        self._mesh.move_to(self._cells(self.mesh))
        self._mesh.visible = bool(problem.domain.shape)
        self._rho.disabled = self.algorithm != "continuation"
        self._component.param.update(
            high=max(problem.components, 2), visible=problem.components > 1
        )
        self._slice.visible = problem.domain.dimension == 3
        self._ellipse.visible = is_shapeable(problem)
        for control in (self._algorithm, self._rho, self._start):
            control.visible = self._has_algorithms
        self._sigma.visible = self._nearness.visible = self._automatic.visible = bool(
            problem.state_bounds
        )
        self._sigma.disabled = self.automatic
        self._clock.__panel__().visible = bool(problem.time)
        if not problem.time:
            self._clock.pause()
        self.scrubber.slider.label = "Along the path" if problem.state_bounds else "Newton step"

    def toolbar(self) -> list[Any]:
        self._step, self._clock = markup(min_height=32), Scrubber(self, "moment")
        return [self.scrubber, self._clock, self._step]

    def close(self) -> None:
        super().close()
        self._clock.pause()

    def summary(self) -> str:
        if self.problem.state_bounds:
            return (
                "The state's bound has a slack w and a multiplier η at every point. The central "
                "path keeps w·η = μ, and Newton's method follows it as μ falls to zero."
            )
        return (
            "The best control is the projection of p/α onto its limit. Newton's method works on "
            "that equation in spite of its kink, and each step guesses the active set anew."
        )

    def described(self, state: State) -> list[str]:
        words = [state["algorithm"], f"mesh {self._cells(state['mesh'])}"]
        words += [f"ρ = {state['rho']:g}"] * (state["algorithm"] == "continuation")
        if self.problem.state_bounds:
            words[0] = "automatic σ" if state["automatic"] else f"σ = {state['sigma']:g}"
        others = [n for n in ("start_size", *_ELLIPSE) if state[n] != self.param[n].default]
        return words + [f"{name.replace('_', ' ')} = {state[name]:g}" for name in others]

    def cells(self) -> Sequence[Cell]:
        run, pin = self.shown.at(self.moment), self.pinned
        names = [
            f"μ = {rounded(step.mu, 2)}" if step.mu else f"step {step.step}" for step in run.steps
        ]
        index = self.scrubber.choose(names)
        if run.canvas.times is not None:
            self._clock.choose([f"t = {t:.3g}" for t in run.canvas.times])
        component = min(self.component, run.canvas.problem.components) - 1
        kept = (pin.last or saved(pin.solution)).at(self.moment) if pin and pin.solution else None
        step = run.steps[index]
        gap = (
            f"residual {step.residual:.1e}"
            if math.isnan(step.gap)
            else f"duality gap {step.gap:.1e}"
        )
        self._step.object = notice(
            "note",
            f"α = {step.alpha:.3g}, {gap}, active on {step.active_area:.1%}, "
            f"{counted(step.changed, 'node')} changed sides",
        )
        plots = step_plots(run, index, component, kept, self.nearness)
        return [statement(run.canvas.problem), *plots]
