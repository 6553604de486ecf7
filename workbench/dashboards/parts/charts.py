"""A plot as the text from which the browser draws it with Bokeh.

A whole drawing travels in one message, with its arrays in base64. From a Python data source Bokeh
would send each array in messages of its own, and the browser would paint between them.
"""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from workbench.display import rounded
from workbench.plots.colours import FIELD_COLOURS
from workbench.plots.drawing import Dots, Image, Line, Mark, Motion, Plot

_ALONG = "x", "y", "left", "right", "bottom", "top"


def drawing(plot: Plot) -> dict[str, Any]:
    """All that figure.js and chart.js need."""
    axes = plot.axes
    logs, ticks = (axes.log_x, axes.log_y), axes.y_ticks
    return {
        "name": plot.name,
        "title": axes.title,
        "caption": axes.caption,
        "legend": _legend(plot),
        "description": _description(plot),
        "names": [axes.x, axes.y],
        "counted": axes.counted,
        "palette": FIELD_COLOURS if "Image" in _kinds(plot) else None,
        "kinds": _kinds(plot),
        "limits": plot.limits,
        "log": logs,
        "timed": axes.timed,
        "to_scale": axes.to_scale,
        "filled": axes.filled,
        "wide": axes.wide,
        "lanes": ticks is not None and {"ticks": list(ticks), "tags": list(ticks.values())},
        "marks": [_encoded(mark) for mark in _visible(plot)],
        "motion": plot.motion and _motion(plot.motion),
    }


def figure_key(plot: Plot) -> str:
    """What a figure cannot change once it is built."""
    axes = plot.axes
    fixed = (
        axes.log_x,
        axes.log_y,
        axes.counted,
        axes.y_ticks is None,
        _kinds(plot),
        not plot.motion,
    )
    return f"{plot.name} {fixed}"


def _visible(plot: Plot) -> list[Mark]:
    return [mark for mark in plot.marks if getattr(mark, "alpha", 1)]


def _kinds(plot: Plot) -> list[str]:
    return sorted({type(mark).__name__ for mark in _visible(plot)})


def _encoded(mark: Mark) -> dict[str, Any]:
    fields = {"kind": type(mark).__name__, **vars(mark)}
    for name in [name for name in _ALONG if name in fields]:
        fields[name] = _base64(np.asarray(fields[name]), "<f8")
    if isinstance(mark, Image):
        fields |= {"values": _base64(mark.values, "<f4"), "shape": mark.values.shape}
    return fields


def _motion(motion: Motion) -> dict[str, Any]:
    bodies = [
        vars(body) | {"x": _base64(body.x, "<f8"), "y": _base64(body.y, "<f8")}
        for body in motion.bodies
    ]
    start, end = np.nan_to_num(motion.t[[0, -1]]).tolist()
    return {"start": start, "end": end, "frames": len(motion.t), "bodies": bodies}


def _base64(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype, copy=False).tobytes()).decode()


def _legend(plot: Plot) -> str:
    # Above the plot, a legend hides no data, and changing it does not move the axes.
    keys = [
        f'<i style="{_swatch(mark)}"></i>{escape(label)}' for label, mark in plot.legend.items()
    ]
    if ramp := plot.axes.ramp:
        shades = ",".join(ramp.colours[:: max(len(ramp.colours) // 8, 1)])
        bar = f'<i class="ramp" style="background:linear-gradient(90deg,{shades})"></i>'
        keys.append(f"{escape(ramp.name)} {ramp.first}{bar}{ramp.last}")
    return "".join(f'<span class="key">{key}</span>' for key in keys)


def _swatch(mark: Any) -> str:
    opacity = f"opacity:{min(1.0, mark.alpha + 0.2):.2f}"
    if isinstance(mark, Line):
        width = min(max(round(mark.width), 2), 6)
        return f"width:14px;border-top:{width}px {mark.dash} {mark.colour};{opacity}"
    size, radius = (7, 5) if isinstance(mark, Dots) else (9, 0)
    shape = f"width:{size}px;height:{size}px;border-radius:{radius}px"
    return f"{shape};background:{mark.colour};{opacity}"


def _description(plot: Plot) -> str:
    """What a screen reader says in place of the picture."""

    def span(name: str, ends: Sequence[float]) -> str:
        return f"{name} from {rounded(ends[0], 2)} to {rounded(ends[1], 2)}"

    axes, limits = plot.axes, plot.limits
    assert limits is not None
    upright = axes.y if axes.y_ticks is not None else span(axes.y, limits[1])
    return f"A plot of {upright}, against {span(axes.x, limits[0])}."
