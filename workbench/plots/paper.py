"""Plot data as a figure for print, drawn by Matplotlib without a browser."""

from __future__ import annotations

import io
import textwrap
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from workbench.display import power_of_ten, printable, rounded
from workbench.plots.colours import FIELD_COLOURS, PALE
from workbench.plots.drawing import Axes, Boxes, Dots, Image, Line, Mark, Plot, Text, drawable
from workbench.plots.drawing import plottable as shown

_COLUMN, _PAGE = 85 / 25.4, 175 / 25.4  # a journal's widths, in inches
_TALLEST = 9.0  # inches; a figure of more than 15 plots is taller still
_LETTERS_PER_INCH = 16
_POINTS_PER_PIXEL = 0.55
_STYLE = {
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.title_fontsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "lines.solid_capstyle": "butt",
    "text.parse_math": False,  # a user's $ is no formula
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",  # so that words can be edited
    "savefig.dpi": 300,
}
_one_at_a_time = threading.Lock()  # Matplotlib's style is global


def picture(plots: Iterable[Plot], suffix: str, title: str = "") -> bytes:
    """The content of a .svg, .pdf or .png file: one plot fills a column, and more fill a page."""
    with _one_at_a_time, style.context(["default", _STYLE]):
        sheet(drawable(plots), title).savefig(file := io.BytesIO(), format=suffix[1:])
    return file.getvalue()


def sheet(plots: list[Plot], title: str) -> Figure:
    columns = 1 if len(plots) < 2 else 2 if len(plots) <= 8 else 3
    rows, width = max(-(-len(plots) // columns), 1), _COLUMN if columns == 1 else _PAGE
    height = 2.6 if columns == 1 else min(max(_TALLEST / rows, 1.75), 2.15)
    figure = Figure((width, rows * height + 0.25 * bool(title)), layout="constrained")
    if title:
        figure.suptitle(_wrapped(title, 0.8 * width), fontsize=9, fontweight="bold")
    for index, plot in enumerate(plots):
        _draw(figure.add_subplot(rows, columns, index + 1), plot, width / columns)
    return figure


def _draw(frame: Any, plot: Plot, width: float) -> None:
    axes, limits = plot.axes, plot.limits
    assert limits is not None
    drawn = {mark: _artist(frame, axes, mark) for mark in plot.marks if getattr(mark, "alpha", 1)}
    frame.set(xscale="log" if axes.log_x else "linear", yscale="log" if axes.log_y else "linear")
    frame.set(xlim=limits[0], ylim=limits[1], axisbelow=True)
    frame.set(xlabel=_wrapped(axes.x, width), ylabel=_wrapped(axes.y, 1.5))
    _ticks(frame.xaxis, axes.log_x, axes.counted)
    _ticks(frame.yaxis, axes.log_y)
    if axes.y_ticks is not None:
        frame.set_yticks(list(axes.y_ticks), list(axes.y_ticks.values()))
    elif axes.to_scale:
        frame.set_aspect("equal")
    else:
        frame.grid(axis="y", color=PALE, linewidth=0.6)
    if ramp := axes.ramp:
        colours = ScalarMappable(cmap=ListedColormap(list(ramp.colours)))
        bar = frame.figure.colorbar(colours, cax=frame.inset_axes((1.03, 0, 0.035, 1)))
        bar.set_ticks([0, 1], labels=[ramp.first, ramp.last])
        bar.ax.annotate(ramp.name, (2, 0.5), xycoords="axes fraction", va="center")
    keys = {label: drawn[mark] for label, mark in plot.legend.items()}
    _heading(frame, axes.title, keys, width - 0.8)


def _artist(frame: Any, axes: Axes, mark: Mark) -> Any:
    """Draw a mark, and return what stands for it in a legend."""
    if isinstance(mark, Text):
        words: dict[str, Any] = {"ha": mark.align, "va": "bottom", "color": mark.colour}
        return frame.text(mark.x, mark.y, printable(mark.text), size=6, clip_on=True, **words)
    if isinstance(mark, Image):
        box, colours = np.array(mark.box)[[0, 2, 1, 3]], ListedColormap(FIELD_COLOURS)
        scale = {"cmap": colours, "vmin": mark.low, "vmax": mark.high}
        return frame.imshow(mark.values, origin="lower", extent=box, aspect="auto", **scale)
    paint: dict[str, Any] = {"color": mark.colour, "alpha": mark.alpha}
    if isinstance(mark, Boxes):
        left, right, bottom, top = mark.left, mark.right, mark.bottom, mark.top
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        frame.add_collection(PolyCollection([*corners.transpose(2, 0, 1)], linewidth=0, **paint))
        return Patch(**paint)
    if isinstance(mark, Line):
        paint |= {"linewidth": _POINTS_PER_PIXEL * mark.width, "linestyle": mark.dash}
    elif isinstance(mark, Dots):
        paint |= {"linestyle": "", "marker": "o", "ms": _POINTS_PER_PIXEL * mark.size, "mew": 0}
    return frame.plot(shown(mark.x, axes.log_x), shown(mark.y, axes.log_y), **paint)[0]


def _ticks(axis: Any, log: bool, whole: bool = False) -> None:
    if not log:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
        axis.set_major_formatter(lambda value, _: rounded(value, 12))  # with no common factor
        return
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades > 2.5:
        axis.set_major_locator(ticker.LogLocator(numticks=6))
        axis.set_major_formatter(lambda value, _: power_of_ten(round(np.log10(value))))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if decades > 1.2 else (1, 2, 5)))
        axis.set_major_formatter(lambda value, _: rounded(value, 3))
    axis.set_minor_locator(ticker.NullLocator())


def _heading(frame: Any, title: str, keys: dict[str, Any], width: float) -> None:
    """The title and the legend stand above the frame, where they hide no data."""
    if not keys:
        frame.set_title(_wrapped(title, width), loc="left", size=8)
        return
    legend = frame.legend(
        list(keys.values()),
        ["key"] * len(keys),  # Matplotlib would leave out a label that starts with _
        title=_wrapped(title, width),
        ncols=_columns(list(keys), width),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        alignment="left",
        frameon=False,
        borderpad=0,
        borderaxespad=0.3,
        labelspacing=0.2,
        handlelength=1.5,
        handletextpad=0.4,
        columnspacing=0.9,
    )
    for text, label in zip(legend.get_texts(), keys):
        text.set_text(_wrapped(label, width))


def _columns(labels: list[str], inches: float) -> int:
    """The most columns of a legend that fit. A swatch is as wide as three letters."""
    lengths = np.array([len(label) + 3 for label in labels])
    fitting = (
        count
        for count in range(1, len(labels) + 1)
        if sum(map(max, np.array_split(lengths, count))) <= inches * _LETTERS_PER_INCH
    )
    return max(fitting, default=1)


def _wrapped(text: str, inches: float) -> str:
    letters = int(inches * _LETTERS_PER_INCH)
    return textwrap.fill(printable(text), letters, max_lines=3, placeholder=" …")
