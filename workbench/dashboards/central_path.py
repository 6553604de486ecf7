"""The central path view: any ODE problem, followed live as μ falls."""

from __future__ import annotations

from typing import Any

import param

from workbench.dashboards.controls import control, tabs
from workbench.dashboards.path_view import PathView, Plots, charts_for
from workbench.dashboards.status import table_html
from workbench.dashboards.style import bar, column, grid, markup
from workbench.dashboards.view import Lesson
from workbench.ode.central_path import CentralPath
from workbench.ode.short_step import ShortStep
from workbench.plots import path, theory, trajectories
from workbench.solving import Run, Solver
from workbench.studies.theory import measure_theory

# The solver's default is looser, and its points would visibly miss the curve w·η = μ.
_CENTERING = 1e-2
TABS: dict[str, Plots] = {
    "path": {
        "controls": (trajectories.CONTROLS, trajectories.controls),
        "states": (trajectories.STATES, trajectories.states),
        "multipliers": (trajectories.MULTIPLIERS, trajectories.multipliers),
        "band": (path.BAND, path.band),
        "complementarity": (path.COMPLEMENTARITY, path.complementarity),
        "distance": (path.DISTANCE, path.distance),
    },
    "steps": {
        "contraction": (path.CONTRACTION, path.contraction),
        "step_sizes": (path.STEP_SIZES, path.step_sizes),
        "mesh": (path.MESH, path.mesh),
        "steps_controls": (trajectories.CONTROLS, trajectories.controls),
        "steps_complementarity": (path.COMPLEMENTARITY, path.complementarity),
        "steps_distance": (path.DISTANCE, path.distance),
    },
    "answer": {
        "answer_controls": (
            trajectories.ANSWER_CONTROLS,
            trajectories.answer(trajectories.controls),
        ),
        "answer_states": (trajectories.ANSWER_STATES, trajectories.answer(trajectories.states)),
        "costates": (trajectories.COSTATES, trajectories.answer(trajectories.costates)),
        "replay": (trajectories.REPLAY, trajectories.replay),
        "hamiltonian": (trajectories.HAMILTONIAN, trajectories.hamiltonian),
    },
    "theory": {
        "inverse": (theory.INVERSE, theory.inverse),
        "inf_sup": (theory.INF_SUP, theory.inf_sup),
        "boldest": (theory.SIGMA, theory.sigma),
    },
}
_NO_THEORY = (
    "<p>Nothing to show: these figures need a problem with inequalities and at most about 40 "
    "states, controls and constraints, whose path can be followed on a coarse mesh.</p>"
)
_MOST_ARCS = 30


class CentralPathView(PathView):
    settings = ("method", "sigma", "automatic", "controller", "intervals", "adaptive", "tol")
    displays = ("rho", "position", "tab")
    lessons = (
        Lesson(
            "Inside the bounds",
            "At the first μ the barrier holds the control well inside its bounds. Press Play, and "
            "it reaches the upper bound while every dot stays on w·η = μ.",
            {"position": 0.0},
        ),
        Lesson(
            "Too bold a σ",
            "The short-step method takes one Newton step for each μ, and with σ = 0.01 it leaves "
            "the path. Raise σ to 0.5, and every contraction Θ stays below 1.",
            {"method": "short-step", "sigma": 0.01, "tab": "steps"},
        ),
        Lesson(
            "Dirac multipliers",
            "The multiplier η of the wall x ≤ l gathers in two spikes, at t = 1/3 and t = 2/3. "
            "Move l to 0.2, and they merge into one at t = 1/2.",
            {"example": "bryson_denham"},
        ),
        Lesson(
            "The mesh adapts",
            "This solution changes only in thin layers at both ends, and the finest mesh levels "
            "gather there. Switch off the adaptive mesh, and the status says that the answer is "
            "wrong between the nodes.",
            {"example": "hypersensitive", "tab": "steps"},
        ),
    )

    example = param.String("vanderpol_control")
    method: Any = param.Selector(
        objects={"Predictor and corrector": "central-path", "Short step": "short-step"},
        label="Solver",
    )
    sigma = param.Number(0.3, bounds=(0.01, 0.95), label="Reduction σ, in μ ← σμ")
    automatic = param.Boolean(False, label="Let the step control choose σ")
    controller: Any = param.Selector(
        objects={"Newton's contraction": "contraction", "Affine invariant estimates": "affine"},
        label="Step control",
    )
    intervals = param.Integer(25, bounds=(4, 1600), label="Mesh intervals")
    adaptive = param.Boolean(True, label="Adaptive mesh")
    tab: Any = param.Selector(
        objects={"Path": "path", "Steps and mesh": "steps", "Answer": "answer", "Theory": "theory"}
    )

    _cold = True  # whether the newest run started from the guess, and so holds the whole path

    def solver(self) -> Solver:
        if self.method == "short-step":
            return ShortStep(sigma=self.sigma, intervals=self.intervals, tol=self.tol)
        return CentralPath(
            sigma=None if self.automatic else self.sigma,
            controller=self.controller,
            intervals=self.intervals,
            adaptive=self.adaptive,
            tol=self.tol,
            centering=_CENTERING,
        )

    @property
    def warm(self) -> bool:
        return self.tab == "answer" and self.method == "central-path"

    def run(self, start: Any) -> Run:
        self._cold = start is None
        return super().run(start)

    def examine(self, solution: Any) -> dict[str, Any]:
        findings = super().examine(solution)
        if self.tab == "answer" and solution.success:
            findings |= {"replay": solution.verify(), "arcs": solution.arcs()}
        if self.tab == "theory":
            findings["theory"] = measure_theory(solution.problem)
        return findings

    def controls(self) -> list[Any]:
        names = (
            "sigma",
            "rho",
            "intervals",
            "tol",
            "adaptive",
            "automatic",
            "method",
            "controller",
        )
        logarithmic = ("rho", "intervals", "tol")
        self._widgets = {name: control(self, name, name in logarithmic) for name in names}
        return list(self._widgets.values())

    def body(self) -> Any:
        self.charts = {}
        self._grids: dict[str, Any] = {}
        self._evidence = markup(styles={"max-height": "330px", "overflow-y": "auto"})
        self._remark = markup()
        self._deck = column(self._grid())
        self._moving = self.scrubber()
        return column(bar(tabs(self, "tab"), self._moving), self._deck)

    def draw(self) -> None:
        if self._deck[0] is not self._grid():
            self._deck.objects = [self._grid()]
        self.paint(TABS[self.tab], self.scene())
        self._moving.enable(self.tab in ("path", "steps"))
        plain = self.method == "short-step"
        for name in ("adaptive", "automatic", "controller"):
            self._widgets[name].disabled = plain
        self._widgets["sigma"].disabled = self.automatic and not plain
        if self.tab == "answer":
            self._evidence.object = _evidence_html(self.findings)
        elif self.tab == "theory":
            measured = self.findings.get("theory")
            waiting = "theory" not in self.findings
            self._remark.object = "<p>Measuring…</p>" if waiting else "" if measured else _NO_THEORY

    def redisplay(self, names: set[str]) -> None:
        super().redisplay(names)
        if "tab" not in names:
            return
        if self.runner.busy or (self.tab != "answer" and not self._cold):
            self.solve()
        elif self.solution is not None and self._findings_are_due():
            self.present(self.solution)

    def _findings_are_due(self) -> bool:
        needed = {"answer": "replay", "theory": "theory"}.get(self.tab)
        return needed is not None and needed not in self.findings

    def _grid(self) -> Any:
        """The open tab's plots. A tab is built when it is first opened, and drawn only if open."""
        if self.tab not in self._grids:
            charts = charts_for(TABS[self.tab])
            self.charts |= charts
            texts = {"answer": [self._evidence], "theory": [self._remark]}.get(self.tab, [])
            self._grids[self.tab] = grid(*charts.values(), *texts)
        return self._grids[self.tab]


def _evidence_html(findings: dict[str, Any]) -> str:
    if "replay" not in findings:
        return ""
    replay = findings["replay"]
    gaps = (
        f"The replay {'agrees' if replay.ok else 'disagrees'}: J differs by "
        f"{replay.objective_gap:.1e}, the states by {max(replay.state_gaps.values()):.1e}, and "
        f"constraints are violated by {max(replay.violations.values(), default=0.0):.1e} at most."
    )
    arcs = [
        (arc.name, arc.kind, f"{arc.start:.4g}", f"{arc.end:.4g}")
        for arc in findings["arcs"][:_MOST_ARCS]
    ]
    return f"<h3>Evidence</h3><p>{gaps}</p>{table_html(('of', 'arc', 'from', 'to'), arcs)}"
