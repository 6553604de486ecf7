"""Plot data as HoloViews objects."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # noqa: F401  (registers the options used below)
import numpy as np
from bokeh.models import CustomJSTickFormatter, FixedTicker, PlainText

from workbench.plots.drawing import (
    Axes,
    Boxes,
    Dots,
    Limits,
    Line,
    Mark,
    Plot,
    Text,
    drawable,
    plottable,
)
from workbench.plots.ticks import set_ticks

_FRAME = 320, 210


def layout(plots: Iterable[Plot]) -> hv.Layout:
    """Plots in two columns. Those with the same x label pan and zoom together."""
    return hv.Layout([_overlay(plot) for plot in drawable(plots)]).cols(2)


def _overlay(plot: Plot) -> hv.Overlay:
    axes, limits = plot.axes, plot.limits
    assert limits is not None
    # HoloViews shares an axis between dimensions of one label, and each y must be its own.
    x, y = hv.Dimension("x", label=axes.x), hv.Dimension("y", label=f"{plot.name}: {axes.y}")
    limits = _to_scale(limits) if axes.to_scale else limits
    marks = [*plot.marks, *_ramp_keys(axes)]
    return hv.Overlay([_element(axes, mark, x, y) for mark in marks]).opts(
        title=" ",
        logx=axes.log_x,
        logy=axes.log_y,
        xlim=limits[0],
        ylim=limits[1],
        frame_width=_FRAME[0],
        frame_height=_FRAME[1],
        legend_position="right",
        show_grid=axes.y_ticks is None,
        hooks=[partial(_finish, axes), sized_by_frame],
    )


def _to_scale(limits: Limits) -> Limits:
    unit = max((high - low) / pixels for (low, high), pixels in zip(limits, _FRAME))
    x, y = (
        ((low + high - unit * pixels) / 2, (low + high + unit * pixels) / 2)
        for (low, high), pixels in zip(limits, _FRAME)
    )
    return x, y


def sized_by_frame(plot: Any, _: Any) -> None:
    """A hook. HoloViews calls a figure with a frame's size "fixed", and Bokeh warns of that."""
    plot.state.sizing_mode = None


def _ramp_keys(axes: Axes) -> list[Mark]:
    if (ramp := axes.ramp) is None:
        return []
    ends = (ramp.first, ramp.colours[0]), (ramp.last, ramp.colours[-1])
    return [Dots([], [], f"{ramp.name} = {end}", colour, 9) for end, colour in ends]


def _finish(axes: Axes, plot: Any, _: Any) -> None:
    """The dashboard's ticks, and words that Bokeh does not read as formulas."""
    figure = plot.state
    figure.update(min_border_right=16, output_backend="canvas")
    figure.title.text = PlainText(text=axes.title)
    for axis, label, log in (figure.xaxis, axes.x, axes.log_x), (figure.yaxis, axes.y, axes.log_y):
        set_ticks(axis, log)
        axis.axis_label, axis.axis_label_text_font_style = PlainText(text=label), "normal"
    if axes.y_ticks is not None:
        places, names = list(axes.y_ticks), list(axes.y_ticks.values())
        figure.yaxis.ticker = FixedTicker(ticks=places)
        figure.yaxis.formatter = CustomJSTickFormatter(
            code="return names[places.indexOf(tick)]", args={"places": places, "names": names}
        )


def _element(axes: Axes, mark: Mark, x: hv.Dimension, y: hv.Dimension) -> Any:
    if isinstance(mark, Text):
        words = hv.Text(mark.x, mark.y, mark.text, 9, mark.align, "bottom", kdims=[x, y])
        return words.opts(color=mark.colour)
    assert isinstance(mark, Line | Dots | Boxes)
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha}
    if isinstance(mark, Boxes):
        corners = mark.left, mark.bottom, mark.right, mark.top
        boxes = hv.Rectangles(corners, [x, y, "right", "top"], label=mark.label)
        return boxes.opts(line_width=0, **style)
    data = plottable(mark.x, axes.log_x), plottable(mark.y, axes.log_y)
    if not len(data[0]):  # a key alone: Bokeh draws no swatch for a mark without points
        data = np.full(1, np.nan), np.full(1, np.nan)
    if isinstance(mark, Dots):
        return hv.Scatter(data, x, y, label=mark.label).opts(size=mark.size, **style)
    curve = hv.Curve(data, x, y, label=mark.label)
    style["tools"] = ["hover"] * bool(mark.label or mark.hint)
    return curve.opts(line_width=mark.width, line_dash=mark.dash, **style)
