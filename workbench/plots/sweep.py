"""The figure of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # noqa: F401  (registers the options used below)
import numpy as np
import pandas as pd
from bokeh.palettes import Viridis256

from workbench.errors import ProblemError, shown, suggestion
from workbench.plots.ticks import log_ticks

_FAILED = "#D55E00"
_LEGEND_ENTRIES = 12


def plot_sweep(table: pd.DataFrame, axes: Sequence[str], column: str, lines: bool = True) -> Any:
    """`column` against the last axis, with a curve for each combination of the others.

    Points that were not solved are crosses along the bottom.
    """
    if column not in (numeric := list(table.select_dtypes("number"))):
        raise ProblemError(
            f"There is no column of numbers {shown(column)}.{suggestion(column, numeric)}"
        )
    *others, along = axes
    x, y = hv.Dimension("varied", label=along), hv.Dimension("result", label=column)
    worded = along not in numeric
    places = table[along].astype(str) if worded else table[along]
    values = table[column].where(table["success"])
    groups = list(table.groupby(others, sort=False, dropna=False)) if others else [((), table)]
    stride = -(-len(groups) // _LEGEND_ENTRIES)  # the colours are in order, so a few name them all
    layers = []
    for index, (key, rows) in enumerate(groups):
        colour = Viridis256[220 * index // (len(groups) - 1) if groups[1:] else 70]
        label = ", ".join(f"{name} = {_short(value)}" for name, value in zip(others, key))
        label = "" if index % stride else label or "solved"
        order = rows.index if worded else rows.sort_values(along).index
        data = places[order].to_numpy(), values[order].to_numpy()
        if lines:
            layers.append(hv.Curve(data, x, y, label=label).opts(color=colour))
        layers.append(
            hv.Scatter(data, x, y, label=label).opts(color=colour, size=6, tools=["hover"])
        )
    if (failed := ~table["success"]).any():
        low, span = np.nan_to_num([values.min(), values.max() - values.min()])
        floor = np.full(failed.sum(), low - 0.08 * (span or abs(low) or 1.0))
        crosses = hv.Scatter((places[failed].to_numpy(), floor), x, y, label="not solved")
        layers.append(crosses.opts(marker="x", color=_FAILED, size=10, line_width=2))
    logarithmic = not worded and places.min() > 0 and places.median() <= 0.2 * places.max()
    return hv.Overlay(layers).opts(
        title="",
        width=760,
        height=400,
        legend_position="right",
        logx=bool(logarithmic),
        show_grid=True,
        hooks=[log_ticks],
        padding=0.05,
    )


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
