"""The windshear view: Weiser and Deuflhard's go-around, beside the published results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import param

from workbench.dashboards.parts.board import Card, Cell, statement
from workbench.dashboards.parts.sliders import slider
from workbench.dashboards.parts.widgets import checkbox
from workbench.dashboards.state.links import State
from workbench.dashboards.state.tours import lessons_of
from workbench.dashboards.views.path_view import PathView
from workbench.display import rounded, table_html
from workbench.ode.methods.central_path import CentralPath
from workbench.plots.ode import inequalities, windshear
from workbench.plots.scenery import scenery
from workbench.solving import Solver

PUBLISHED = {"Berkmann and Pesch, 1995": "502.1562810", "Weiser and Deuflhard, 2001": "502.210661"}
_EXPLANATION = (
    "The later value is 0.054 ft higher, very probably because its paper rounds the model's "
    "constants: rounding the drag coefficient B₀ alone adds 0.058 ft. The first two lessons solve "
    "both models."
)


class WindshearView(PathView):
    settings = ("tol",)
    displays = ("rho", "position", "all_limits")
    lessons = lessons_of("windshear")

    example: Any = param.Selector(objects=["windshear", "windshear_rounded"])

    def solver(self) -> Solver:
        return CentralPath(tol=self.tol)

    def controls(self) -> tuple[list[Any], list[Any]]:
        others = [slider(self, "tol", log=True), checkbox(self, "all_limits")]
        return [slider(self, "rho", log=True)], others

    def summary(self) -> str:
        return (
            "A Boeing 727 aborts its landing in a downburst. Each point of the central path is a "
            "flight that a barrier of weight μ keeps off its limits."
        )

    def described(self, state: State) -> list[str]:
        return [f"tolerance {rounded(state['tol'], 3)}"]

    def cells(self) -> Sequence[Cell]:
        scene = self.scene()
        own = "This run, with moved constants" if self.constants else "This run"
        value = f"{self.solution.objective:.7f}" if scene.solved else "–"
        table = table_html(("Source", "h_min (ft)"), [(own, value), *PUBLISHED.items()])
        return [
            *windshear.flight(scene),
            Card("Published values", f"{table}<p>{_EXPLANATION}</p>"),
            *windshear.control(scene),
            *inequalities.lanes(scene, per_panel=4),
            *windshear.gap(scene),
            *inequalities.multipliers(scene, per_panel=4),
            *scenery(scene),
            statement(scene.problem),
        ]
