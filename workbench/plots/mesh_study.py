"""The figure of a mesh study."""

from __future__ import annotations

import holoviews as hv
import pandas as pd

from workbench.plots.drawing import Axes, Dots, Line, Plot
from workbench.plots.figures import layout

_COLUMNS = {"steps": "Newton steps", "error": "relative error of J", "seconds": "seconds"}


def plot_mesh_study(table: pd.DataFrame) -> hv.Layout:
    def plot(column: str, label: str) -> Plot:
        title = label[0].upper() + label[1:]
        data = table["mesh"], table[column]
        axes = Axes(title, "mesh", label, log_x=True, log_y=column != "steps")
        return Plot(column, axes, [Line(*data), Dots(*data)])

    return layout(plot(*entry) for entry in _COLUMNS.items())
