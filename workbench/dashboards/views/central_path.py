"""The central path view: any ODE problem, followed live as μ falls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import param

from workbench.dashboards.parts.board import Card, Cell, statement
from workbench.dashboards.parts.sliders import slider
from workbench.dashboards.parts.style import Grid
from workbench.dashboards.parts.widgets import checkbox, menu, tabs
from workbench.dashboards.state import gallery
from workbench.dashboards.state.links import State
from workbench.dashboards.state.tours import lessons_of
from workbench.dashboards.views.base import MAX_SECONDS
from workbench.dashboards.views.path_view import PathView
from workbench.display import counted, rounded
from workbench.ode.methods.central_path import CentralPath
from workbench.ode.methods.short_step import ShortStep
from workbench.plots.fits import estimates_html, fits
from workbench.plots.ode import evidence, inequalities, steps, theory, trajectories
from workbench.plots.ode.scene import Scene
from workbench.plots.phases import phases_html
from workbench.plots.scenery import scenery
from workbench.solving import Run, Solver
from workbench.studies.newton_convergence import newton_runs
from workbench.studies.theory import fine_path, measure_theory

# The solver's default is looser, and its points would visibly miss the curve w·η = μ.
_CENTERING = 1e-2
_PATH = (
    "The central path is the family of solutions in which a barrier of weight μ keeps each limit "
    "at a distance, with slack × multiplier = μ; the solver follows it to the optimum by μ ← σμ."
)
_NO_PATH = (
    "This problem has no limits along the horizon, so it needs no barrier and has no central path "
    "to show: Newton's method solves it, and ρ does nothing."
)
_NONE_NEAR = (
    "<p>At this ρ no limit is nearly active anywhere on the path. Raise ρ, or tick “Show limits "
    "that are never near”.</p>"
)
_NO_THEORY = (
    "<p>The constants of the theory need a problem with limits and at most about 40 states, "
    "controls and constraints, whose path can be followed on a coarse mesh.</p>"
)


class CentralPathView(PathView):
    settings = ("method", "sigma", "automatic", "controller", "intervals", "adaptive", "tol")
    displays = ("rho", "position", "tab", "all_limits")
    lessons = lessons_of("central-path")

    example: Any = param.Selector(objects=gallery.names("ode"), default="vanderpol_control")
    method: Any = param.Selector(
        objects={"Predictor and corrector": "central-path", "Short step": "short-step"},
        label="Solver",
    )
    sigma: Any = param.Number(0.3, bounds=(0.01, 0.95), label="Reduction σ, in μ ← σμ")
    automatic: Any = param.Boolean(False, label="Let the step control choose σ")
    controller: Any = param.Selector(
        objects={"Newton's contraction": "contraction", "Affine invariant estimates": "affine"},
        label="Step control",
    )
    intervals: Any = param.Integer(25, bounds=(4, 1600), label="Mesh intervals")
    adaptive: Any = param.Boolean(True, label="Adaptive mesh")
    tab: Any = param.Selector(
        objects={"Path": "path", "Steps and mesh": "steps", "Answer": "answer", "Theory": "theory"},
        label="Tabs",
    )

    _warm = False  # whether the newest run started from the saved one, and so lacks the path

    def solver(self) -> Solver:
        shared = {"intervals": self.intervals, "tol": self.tol, "max_seconds": MAX_SECONDS}
        if self.method == "short-step":
            return ShortStep(sigma=self.sigma, **shared)
        return CentralPath(
            sigma=None if self.automatic else self.sigma,
            controller=self.controller,
            adaptive=self.adaptive,
            centering=_CENTERING,
            **shared,
        )

    @property
    def _starts_warm(self) -> bool:
        return self.saved is not None and self.tab == "answer" and self.method == "central-path"

    def run(self) -> Run:
        self._warm = self._starts_warm
        return self.solver().iterate(self.problem, self.saved if self._warm else None)

    @classmethod
    def examine(cls, solution: Any, state: State) -> dict[str, Any]:
        """What the open tab needs."""
        tab, problem = state["tab"], solution.problem
        findings = super().examine(solution, state) | {"tab": tab}
        if not solution.success:
            return findings
        if tab == "path":
            findings["newton"] = newton_runs(problem, state["intervals"], state["sigma"])
        elif tab == "answer":
            findings |= {"replay": solution.verify(), "arcs": solution.arcs()}
        elif tab == "theory" and solution.last.w:
            findings |= {"theory": measure_theory(problem), "fine_path": fine_path(problem)}
            findings["arcs"] = solution.arcs()
        return findings

    def controls(self) -> tuple[list[Any], list[Any]]:
        self._widgets: dict[str, Any] = {
            "sigma": slider(self, "sigma"),
            **{name: slider(self, name, log=True) for name in ("rho", "intervals", "tol")},
            **{name: checkbox(self, name) for name in ("adaptive", "automatic", "all_limits")},
            **{name: menu(self, name) for name in ("method", "controller")},
        }
        leading = [self._widgets[name] for name in ("sigma", "rho", "intervals", "adaptive")]
        others = [control for control in self._widgets.values() if control not in leading]
        return [Grid(*leading, least_width=220)], others

    def toolbar(self) -> list[Any]:
        return [tabs(self, "tab"), self.scrubber]

    def fit_controls(self) -> None:
        plain, widgets = self.method == "short-step", self._widgets
        for name in ("adaptive", "automatic", "controller"):
            widgets[name].disabled = plain
        widgets["sigma"].disabled = self.automatic and not plain
        widgets["rho"].disabled = widgets["all_limits"].disabled = not self._has_limits
        first = self.adaptive and not plain
        widgets["intervals"].label = "Mesh intervals" + " at first" * first

    def summary(self) -> str:
        return _PATH if self._has_limits else _NO_PATH

    @property
    def _has_limits(self) -> bool:
        structure = self.problem.structure
        bounded = any(v.min or v.max for p in structure.phases for v in (*p.states, *p.controls))
        return bounded or any(constraint.relation != "==" for constraint in structure.path)

    def described(self, state: State) -> list[str]:
        plain = state["method"] == "short-step"
        sigma = "automatic σ" if state["automatic"] and not plain else f"σ = {state['sigma']:g}"
        mesh = "first interval" if state["adaptive"] and not plain else "fixed interval"
        method = "short step" if plain else f"{state['controller']} control"
        tolerance = f"tolerance {rounded(state['tol'], 3)}"
        return [sigma, counted(state["intervals"], mesh), tolerance, method]

    def cells(self) -> Sequence[Cell]:
        scene = self.scene(whole_path=self.tab in ("path", "steps"))
        return {
            "path": self._path_cells,
            "steps": self._step_cells,
            "answer": self._answer_cells,
            "theory": self._theory_cells,
        }[self.tab](scene)

    def _path_cells(self, scene: Scene) -> Sequence[Cell]:
        kinds = [trajectories.controls, inequalities.lanes, trajectories.states, steps.newton]
        found = [kind(scene) for kind in (*kinds, inequalities.complementarity)]
        # One of each kind fills the first screen. Further panels follow, states first.
        controls, lanes, states = (plots[1:] for plots in found[:3])
        first = [plots[0] for plots in found if plots]
        none_near = [Card("Nearly active set", _NONE_NEAR)] * bool(
            scene.last.w and not scene.limits
        )
        pictures: list[Cell] = [*scenery(scene)]
        return [
            *_modelled(scene),
            *(pictures or [statement(scene.problem)]),
            *first,
            *[statement(scene.problem)] * len(pictures),
            *controls,
            *states,
            *lanes,
            *inequalities.multipliers(scene),
            *none_near,
        ]

    def _step_cells(self, scene: Scene) -> Sequence[Cell]:
        kinds = inequalities.departure, steps.contraction, steps.step_sizes, steps.widths
        plots = [plot for kind in (*kinds, steps.levels) for plot in kind(scene)]
        control = trajectories.controls(scene)[:1]
        return [*plots, *control, *inequalities.complementarity(scene), statement(scene.problem)]

    def _answer_cells(self, scene: Scene) -> Sequence[Cell]:
        cells: list[Cell] = [*trajectories.controls(scene), *trajectories.states(scene)]
        if "replay" in scene.findings:
            cells[2:2] = [Card("Evidence", evidence.replay_html(scene))]
            cells += evidence.replay(scene)
            cells += [Card("Arcs", evidence.arcs_html(scene))] * bool(scene.findings["arcs"])
        return [
            *_modelled(scene),
            *cells,
            *[Card("Phases", phases_html(scene))] * bool(scene.last.phases),
            *trajectories.costates(scene),
            *evidence.hamiltonian(scene),
            statement(scene.problem),
        ]

    def _theory_cells(self, scene: Scene) -> Sequence[Cell]:
        kinds = theory.distance, theory.inverse, theory.inf_sup, theory.boldest
        plots = [plot for kind in kinds for plot in kind(scene)]
        lacking = self.solution is not None and not scene.findings.get("theory")
        return [
            *plots,
            *[Card("The theory, measured", _NO_THEORY)] * lacking,
            statement(scene.problem),
        ]

    def redisplay(self, names: set[str]) -> None:
        if "tab" not in names:
            super().redisplay(names)
            return
        self.board.end_zoom()
        self.scrubber.pause()
        shows_saved = self.solution is self.saved is not None
        if (
            not self._current
            or self.runner.busy
            or (self._warm != self._starts_warm and not shows_saved)
        ):
            self.solve()
        else:
            self.present(self.solution)


def _modelled(scene: Scene) -> list[Cell]:
    """Of a problem with measurements."""
    cells: list[Cell] = [*fits(scene)]
    if estimates := estimates_html(scene):
        cells.insert(1, Card("Estimates", estimates))
    return cells
