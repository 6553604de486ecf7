"""Live plots: Bokeh figures that are built once, and then only given new data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import panel as pn
from bokeh.core.properties import expr
from bokeh.models import ColumnDataSource, CustomJSExpr
from bokeh.plotting import figure

from workbench.dashboards.style import FONT, column, markup
from workbench.plots.drawing import Axes, Boxes, Dots, Line, Mark, Shade, plottable
from workbench.plots.ticks import set_ticks

# Two rows of plots fit under the page's head, from a laptop's screen to a projector's.
_HEIGHT = ":host { height: clamp(170px, 50vh - 165px, 330px) !important; flex: none !important; }"
# For each kind of mark, from back to front: its Bokeh glyph, and the field behind each property.
_GLYPHS: dict[type, tuple[str, dict[str, str]]] = {
    Shade: ("vstrip", {"x0": "left", "x1": "right"}),
    Boxes: ("quad", {side: side for side in ("left", "right", "bottom", "top")}),
    Line: ("multi_line", {"xs": "x", "ys": "y", "line_width": "width", "line_dash": "dash"}),
    Dots: ("scatter", {"x": "x", "y": "y", "size": "size"}),
}
_ALONG_X, _ALONG_Y = ("x", "left", "right"), ("y", "bottom", "top")
_MOST_KEYS = 12
# Each array travels in messages of its own, which delay the drawing. So the first row of a source
# holds the points of all its lines, and the browser cuts them apart.
_CUT = """
const points = this.data[field][0]
let end = 0
return this.data.count.map(count => points.slice(end, end += count))
"""


class Chart:
    """A plot with its title, legend and caption.

    `show` draws marks. Other glyphs, such as an image, can be added to `figure`.
    """

    def __init__(self, name: str, axes: Axes, **options: Any) -> None:
        self.name, self.axes = name, axes
        self.marks: list[Mark] = []
        self.figure = _figure(name, axes, options)
        self._sources: dict[type, ColumnDataSource] = {}
        self._add(Line, self._columns(Line, []))  # Bokeh warns of a figure without glyphs
        self._head = markup(self._legend())
        plot = pn.pane.Bokeh(self.figure, margin=0)
        self._layout = column(
            self._head,
            column(plot, height=200, stylesheets=[_HEIGHT]),
            markup(f'<div class="note">{escape(axes.caption)}</div>'),
            styles={"min-width": "0"},
        )

    def __panel__(self) -> pn.Column:
        return self._layout

    def show(self, marks: Iterable[Mark]) -> None:
        """Replace what is drawn. Only data that changed is sent to the browser."""
        self.marks = list(marks)
        for kind in _GLYPHS:
            chosen = [mark for mark in self.marks if isinstance(mark, kind)]
            if not chosen and kind not in self._sources:
                continue
            data = self._columns(kind, chosen)
            if kind not in self._sources:
                self._add(kind, data)
            elif not _same(data, self._sources[kind].data):
                self._sources[kind].data = data
        self._head.object = self._legend()

    def _add(self, kind: type, data: dict[str, Any]) -> None:
        glyph, fields = _GLYPHS[kind]
        name = f"{self.name}.{kind.__name__.lower()}"
        source = self._sources[kind] = ColumnDataSource(data, name=name)
        paint: dict[str, Any] = {"fill_color": "colour", "fill_alpha": "alpha", "line_color": None}
        if kind is Line:
            cut = {f"{x}s": expr(CustomJSExpr(args={"field": x}, code=_CUT)) for x in "xy"}
            paint = {"line_color": "colour", "line_alpha": "alpha"} | cut
        level = "underlay" if kind in (Shade, Boxes) else "glyph"
        getattr(self.figure, glyph)(source=source, level=level, **fields | paint)

    def _columns(self, kind: type, marks: Sequence[Any]) -> dict[str, Any]:
        """A row for each line, and for each dot or rectangle."""
        logs = dict.fromkeys(_ALONG_X, self.axes.log_x) | dict.fromkeys(_ALONG_Y, self.axes.log_y)
        names = [*_GLYPHS[kind][1].values(), "colour", "alpha", "label"]
        counts = [1 if kind is Line else np.size(getattr(mark, names[0])) for mark in marks]
        data: dict[str, Any] = {}
        for name in names:
            values = [getattr(mark, name) for mark in marks]
            if name in logs:
                arrays = [plottable(value, logs[name]) for value in values]
                data[name] = _sent(np.concatenate([[], *arrays]))
                if kind is Line:
                    data[name] = [data[name], *[[]] * len(marks)][: len(marks)]
                    data["count"] = [len(array) for array in arrays]
            else:
                data[name] = [value for value, count in zip(values, counts) for _ in range(count)]
        return data

    def _legend(self) -> str:
        # Above the plot, a legend hides no data, and changing it does not move the axes.
        labelled = {mark.label: mark for mark in self.marks if mark.label}
        keys = "".join(
            f'<span class="key"><i style="{_swatch(mark)}"></i>{escape(label)}</span>'
            for label, mark in list(labelled.items())[:_MOST_KEYS]
        )
        return f'<div class="head"><h3>{escape(self.axes.title)}</h3>{keys}</div>'


def _figure(name: str, axes: Axes, options: dict[str, Any]) -> Any:
    defaults: dict[str, Any] = {
        "x_axis_type": "log" if axes.log_x else "linear",
        "y_axis_type": "log" if axes.log_y else "linear",
        "x_axis_label": axes.x,
        "y_axis_label": axes.y,
        "sizing_mode": "stretch_both",
        "tools": "box_zoom,reset,save",
        "toolbar_location": "above",
        "toolbar_inner": True,
        "min_border_left": 58,  # room for any tick label, so that the frame stays put
        "min_border_right": 12,
        "min_border_bottom": 42,
        "outline_line_color": "#cbd2d9",
    }
    plot: Any = figure(name=name, **defaults | options)
    # Otherwise the browser reports each new range back, after every drawing.
    plot.x_range.syncable = plot.y_range.syncable = False
    plot.toolbar.update(logo=None, autohide=True)
    plot.grid.grid_line_color, plot.grid.level = "#edf0f3", "image"
    for axis, log in ((plot.xaxis, axes.log_x), (plot.yaxis, axes.log_y)):
        set_ticks(axis, log)
        axis.axis_line_color = axis.major_tick_line_color = "#9aa5b1"
        axis.axis_label_text_font = axis.major_label_text_font = FONT
        axis.axis_label_text_font_style = "normal"
        axis.axis_label_text_font_size = axis.major_label_text_font_size = "12px"
        axis.axis_label_standoff = 2
    return plot


def _swatch(mark: Mark) -> str:
    opacity = f"opacity:{min(1.0, mark.alpha + 0.2):.2f}"
    if isinstance(mark, Line):
        return f"width:15px;border-top:2px {mark.dash} {mark.colour};{opacity}"
    radius = 5 if isinstance(mark, Dots) else 0
    return f"width:9px;height:9px;border-radius:{radius}px;background:{mark.colour};{opacity}"


def _sent(array: np.ndarray) -> Any:
    """A short list costs less than an array's messages."""
    return array.tolist() if len(array) <= 40 and not np.isnan(array).any() else array


def _same(new: Any, old: Any) -> bool:
    if isinstance(new, dict):
        return all(_same(values, old[name]) for name, values in new.items())
    if isinstance(new, np.ndarray) or isinstance(old, np.ndarray):
        return np.array_equal(new, old, equal_nan=True)
    if isinstance(new, list):
        return len(new) == len(old) and all(map(_same, new, old))
    return bool(new == old)
