"""Where one phase ends and the next begins, on any plot over time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.display import rounded, table_html
from workbench.plots.colours import GREY
from workbench.plots.drawing import Line, Mark, Plot, Text, extent, joined
from workbench.plots.ode.scene import Scene

_LETTER = 0.021  # of the width of a narrow plot
_HEADROOM = 0.1  # of the height, for the names


def with_phases(scene: Scene, plot: Plot) -> Plot:
    """With a line at each boundary, and the name of each phase that has room for it."""
    spans = scene.point.phases
    if len(spans) < 2 or plot.limits is None:
        return plot
    (left, right), heights = plot.limits
    low, high = np.log10(heights) if plot.axes.log_y else heights
    low, high = low + 0.05 * (high - low), high - 0.03 * (high - low)
    levels = np.array([low, high, high + _HEADROOM * (high - low)])
    low, high, top = 10**levels if plot.axes.log_y else levels
    boundaries = [end for _, end in spans.values()][:-1]
    marks: list[Mark] = [
        Line(*joined(([t, t], [low, top]) for t in boundaries), "", GREY, 1, "dotted"),
        extent(boundaries[:1], [top]),
    ]
    for name, (start, end) in spans.items():
        if end - start > _LETTER * len(name) * (right - left):
            marks.append(Text((start + end) / 2, high, name, "center", GREY))
    return replace(plot, marks=[*marks, *plot.marks])


def phases_html(scene: Scene) -> str:
    rows = [
        (name, rounded(start, 6), rounded(end, 6), rounded(end - start, 6))
        for name, (start, end) in scene.last.phases.items()
    ]
    return table_html(("phase", "from", "to", "duration"), rows)
