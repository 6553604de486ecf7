"""Plot data as HoloViews objects."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # noqa: F401  (registers the options used below)

from workbench.plots.drawing import Axes, Boxes, Dots, Line, Mark, plottable
from workbench.plots.ticks import log_ticks


def overlay(axes: Axes, marks: Iterable[Mark]) -> hv.Overlay:
    """One plot. In a layout, plots whose axes have the same label pan and zoom together."""
    return hv.Overlay([_element(axes, mark) for mark in marks]).opts(
        title=axes.title,
        logx=axes.log_x,
        logy=axes.log_y,
        frame_width=330,
        frame_height=210,
        legend_position="right",
        show_grid=True,
        hooks=[log_ticks],
    )


def _element(axes: Axes, mark: Mark) -> Any:
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha}
    if isinstance(mark, Line | Dots):
        data = plottable(mark.x, axes.log_x), plottable(mark.y, axes.log_y)
        if isinstance(mark, Dots):
            return hv.Scatter(data, axes.x, axes.y, label=mark.label).opts(size=mark.size, **style)
        curve = hv.Curve(data, axes.x, axes.y, label=mark.label)
        return curve.opts(line_width=mark.width, line_dash=mark.dash, **style)
    if isinstance(mark, Boxes):
        corners = mark.left, mark.bottom, mark.right, mark.top
        boxes = hv.Rectangles(corners, [axes.x, axes.y, "right", "top"], label=mark.label)
        return boxes.opts(line_width=0, **style)
    return hv.VSpans((mark.left, mark.right), [axes.x, "end"]).opts(line_width=0, **style)
