"""The windshear view: Weiser and Deuflhard's go-around, beside the published results."""

from __future__ import annotations

from typing import Any

import param

from workbench.dashboards.controls import control
from workbench.dashboards.path_view import PathView, Plots, charts_for
from workbench.dashboards.status import table_html
from workbench.dashboards.style import column, grid, markup, wide
from workbench.dashboards.view import Lesson
from workbench.ode.central_path import CentralPath
from workbench.plots import trajectories, windshear
from workbench.solving import Solver

PLOTS: Plots = {
    "flight": (windshear.FLIGHT, windshear.flight),
    "controls": (windshear.CONTROL, trajectories.controls),
    "multipliers": (trajectories.MULTIPLIERS, trajectories.multipliers),
    "gap": (windshear.GAP, windshear.gap),
}
PUBLISHED = {"Berkmann and Pesch, 1995": "502.1562810", "Weiser and Deuflhard, 2001": "502.210661"}
_EXPLANATION = (
    "The later value is 0.054 ft higher, very probably because its paper rounds the model's "
    "constants: rounding the drag coefficient B₀ alone adds 0.058 ft. The first two lessons solve "
    "both models."
)


class WindshearView(PathView):
    examples = ("windshear", "windshear_rounded")
    settings = ("tol",)
    displays = ("rho", "position")
    lessons = (
        Lesson(
            "The 1995 value",
            "With unrounded constants the lowest altitude is 502.1563 ft, as Berkmann and Pesch "
            "found. The aircraft flies level at that height, climbs, and touches it once more at "
            "t = 26 s.",
            {"tol": 1e-7},
        ),
        Lesson(
            "Rounded model",
            "With the constants as Weiser and Deuflhard print them, the aircraft stays 0.06 ft "
            "higher. That is about the gain that their paper reports.",
            {"example": "windshear_rounded", "tol": 1e-7},
        ),
        Lesson(
            "A stronger wind",
            "A wind that is one fifth stronger costs more than 120 ft. The slope dJ/dwind beside "
            "the slider says how fast the margin goes.",
            {"constants": {"wind": 1.2}},
        ),
        Lesson(
            "Far from the limit",
            "At the first μ the barrier keeps the flight clear of every limit, and h_min is over "
            "30 ft too low. Press Play to see the bang arcs of the control form.",
            {"position": 0.0},
        ),
    )

    example = param.String("windshear")

    def solver(self) -> Solver:
        return CentralPath(tol=self.tol)

    def controls(self) -> list[Any]:
        return [control(self, "tol", log=True), control(self, "rho", log=True)]

    def body(self) -> Any:
        self.charts = charts_for(PLOTS)
        self._comparison = markup()
        flight, *others = self.charts.values()
        return column(self.scrubber(), grid(wide(flight), self._comparison, *others))

    def draw(self) -> None:
        self.paint(PLOTS, self.scene())
        solved = self.solution is not None and self.solution.success
        own = "This run, with moved constants" if self.constants else "This run"
        rows = [(own, f"{self.solution.objective:.7f}" if solved else "–"), *PUBLISHED.items()]
        table = table_html(("", "h_min (ft)"), rows)
        self._comparison.object = f"<h3>Published values</h3>{table}<p>{_EXPLANATION}</p>"
