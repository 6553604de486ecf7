"""What the views of a central path share: the scrubber along μ, and plots fed from one scene."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import param

from workbench.dashboards.charts import Chart
from workbench.dashboards.controls import Scrubber
from workbench.dashboards.view import View
from workbench.plots.drawing import Axes, Mark
from workbench.plots.scene import Scene, scene_of, scene_so_far

Plots = Mapping[str, tuple[Axes, Callable[[Scene], list[Mark]]]]


class PathView(View):
    position = param.Magnitude(1.0, doc="How far along the path the point on show lies.")
    rho = param.Number(1.0, bounds=(1e-4, 1e4), label="Nearly active threshold ρ")
    tol = param.Number(1e-6, bounds=(1e-9, 1e-2), label="Tolerance")

    charts: dict[str, Chart]

    def scrubber(self) -> Scrubber:
        self._scrubber = Scrubber(self, "position", "Along the path, as μ falls")
        return self._scrubber

    def scene(self) -> Scene:
        if self.solution is None:
            scene = scene_so_far(self.problem, self.iterates)
        else:
            scene = scene_of(self.solution)
        index = self._scrubber.index(len(scene.path))
        found: dict[str, Any] = {name: self.findings.get(name) for name in ("replay", "theory")}
        return replace(scene, index=index, rho=self.rho, pinned=self.pinned, **found)

    def paint(self, plots: Plots, scene: Scene) -> None:
        for name, (_, marks) in plots.items():
            self.charts[name].show(marks(scene))


def charts_for(plots: Plots) -> dict[str, Chart]:
    """Charts for the plots. Those over time zoom together."""
    charts = {name: Chart(name, axes) for name, (axes, _) in plots.items()}
    timed = [chart.figure for chart in charts.values() if chart.axes.x == "time t"]
    for figure in timed:
        figure.x_range = timed[0].x_range
        figure.x_range.range_padding = 0.02
    return charts
