"""The live plots of the semismooth Newton view."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from bokeh import models, palettes
from bokeh.models.annotations.legends import ColorBar

from workbench.dashboards.charts import Chart
from workbench.dashboards.semismooth_run import Progress
from workbench.plots.drawing import GREY, INK, PALETTE, Axes, Dots, Line, Mark, joined
from workbench.plots.elliptic_data import BLUE, GREEN, ORANGE, Canvas, Frame

_FLOOR = 1e-13  # relative errors below it are rounding
_AXES = {
    "control": Axes("Control |u|", "x", "y", "Arrows give the direction of u."),
    "values": Axes("Values of u", "u₁", "u₂", "Active nodes lie on the ellipse |Bu − b| = 1."),
    "errors": Axes(
        "Error",
        "step",
        "‖p − p*‖ / ‖p*‖",
        "p is the adjoint; p* is optimal on this mesh.",
        log_y=True,
    ),
    "beta": Axes("β", "x", "y", "α plus the multiplier of the bound."),
    "changes": Axes("Changed sides", "x", "y", "Nodes that changed sides at this step."),
    "ratios": Axes(
        "Error ratio", "step", "error / previous", "Superlinear means it falls to 0.", log_y=True
    ),
    "state": Axes("State", "x", "y", "The response y to the control: Λy = u."),
    "target": Axes("Target", "x", "y", "The cost is J = ½‖y − target‖² + ½α‖u‖²."),
}


def _lines(lines: Sequence[np.ndarray], label: str, colour: str, width: float = 1.0) -> Line:
    x, y = joined((line[:, 0], line[:, 1]) for line in lines)
    return Line(x, y, label, colour, width)


def _dots(points: np.ndarray, label: str, colour: str, size: float = 3) -> Dots:
    return Dots(points[0], points[1], label, colour, size)


class SemismoothPlots:
    """Eight charts, four of which have an image under their marks."""

    def __init__(self) -> None:
        self.charts = {
            name: Chart(name, axes, match_aspect=not axes.log_y) for name, axes in _AXES.items()
        }
        self.images: dict[str, models.ColumnDataSource] = {}
        self._colours: dict[str, models.LinearColorMapper] = {}
        for name in ("control", "beta", "state", "target"):
            plot = self.charts[name].figure
            # Without its darkest part, the palette shows dark arrows and lines everywhere.
            colours = models.LinearColorMapper(
                palette=palettes.Viridis256[60:], nan_color=(0, 0, 0, 0)
            )
            source = models.ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")})
            plot.image(
                "image", "x", "y", "dw", "dh", source=source, color_mapper=colours, level="image"
            )
            bar = ColorBar(color_mapper=colours, width=8, padding=2)
            bar.ticker = models.BasicTicker(desired_num_ticks=4)
            bar.formatter = models.PrintfTickFormatter(format="%.4g")
            plot.add_layout(bar, "right")
            plot.min_border_right, plot.grid.visible = 70, False
            self.images[name], self._colours[name] = source, colours

    def show(self, run: Progress, index: int, component: int, pinned: Progress | None) -> None:
        """Draw one step of a run. Components count from 0."""
        canvas, frame = run.canvas, run.frames[index]
        outline = canvas.outline(frame)
        marks = [_lines(canvas.arrows(frame), "", INK), _lines(outline, "active set", ORANGE, 2.5)]
        if pinned:
            marks.append(_lines(pinned.canvas.outline(pinned.frames[-1]), "pinned", PALETTE[3], 2))
        self._map("control", canvas, np.linalg.norm(frame.u, axis=0), marks)
        self._map("beta", canvas, frame.beta, [])
        for name, field in (("state", frame.y), ("target", canvas.target)):
            marks = []
            if canvas.problem.operator.type == "lame":
                lines, factor = canvas.plate(field)
                marks = [_lines(lines, f"plate, displacement × {factor:g}", INK)]
            self._map(name, canvas, field[component], marks, f", component {component + 1}")
        self._values(canvas, frame)
        left, bottom, right, top = canvas.bounds
        self.charts["changes"].show(
            [
                Dots([left, right], [bottom, top], alpha=0),  # keeps the whole domain in view
                _lines(outline, "", GREY),
                _dots(frame.entered, "now active", ORANGE),
                _dots(frame.left, "now free", BLUE),
            ]
        )
        self._convergence(run, index, pinned)

    def _map(
        self, name: str, canvas: Canvas, image: np.ndarray, marks: Sequence[Mark], detail: str = ""
    ) -> None:
        left, bottom, right, top = canvas.bounds
        place = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
        self.images[name].data = {"image": [image], **place}
        finite = image[np.isfinite(image)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        self._colours[name].update(
            low=low, high=max(high, low + 0.01 * abs(low)) if low else high or 1
        )
        chart = self.charts[name]
        chart.axes = replace(chart.axes, title=_AXES[name].title + detail + canvas.cut)
        chart.show(marks)

    def _values(self, canvas: Canvas, frame: Frame) -> None:
        chart, scalar = self.charts["values"], len(frame.u) == 1
        plot = chart.figure
        plot.xaxis.axis_label, plot.yaxis.axis_label = ("x", "u") if scalar else ("u₁", "u₂")
        chart.show(
            [
                _lines([canvas.ellipse()], "bound", INK),
                _dots(frame.values[:, ~frame.values_active], "free", BLUE),
                _dots(frame.values[:, frame.values_active], "active", ORANGE),
            ]
        )

    def _convergence(self, run: Progress, index: int, pinned: Progress | None) -> None:
        curves = [("Newton", BLUE, run.errors), ("projected gradient", GREY, run.gradient_errors)]
        curves += [("pinned", GREEN, pinned.errors)] if pinned else []
        for name, measure in (("errors", np.array), ("ratios", _ratios)):
            marks: list[Mark] = [
                Line(np.arange(len(errors)), measure(errors), label, colour)
                for label, colour, errors in curves
            ]
            if run.errors:
                marks.append(Dots([index], [measure(run.errors)[index]], colour=BLUE, size=8))
            self.charts[name].show(marks)


def _ratios(errors: Sequence[float]) -> np.ndarray:
    values = np.array(errors, dtype=float)
    return values / np.r_[np.nan, np.where(values > _FLOOR, values, np.nan)][: len(values)]
