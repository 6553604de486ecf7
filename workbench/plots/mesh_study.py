"""The figure of a mesh study."""

from __future__ import annotations

import holoviews as hv
import pandas as pd

from workbench.plots.drawing import Axes, Dots, Line
from workbench.plots.figures import overlay

_COLUMNS = {"steps": "Newton steps", "error": "relative error of J", "seconds": "seconds"}


def plot_mesh_study(table: pd.DataFrame) -> hv.Layout:
    def plot(column: str, label: str) -> hv.Overlay:
        axes = Axes(
            label[0].upper() + label[1:], "mesh", label, log_x=True, log_y=column != "steps"
        )
        data = table["mesh"], table[column]
        return overlay(axes, [Line(*data), Dots(*data)])

    return hv.Layout([plot(*entry) for entry in _COLUMNS.items()]).cols(2)
