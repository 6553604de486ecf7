"""The numbers behind a plot, as a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from workbench.plots.drawing import Boxes, Dots, Image, Line, Plot


def plot_table(plot: Plot) -> pd.DataFrame:
    """A row for each point, box or pixel. A row without numbers is a break in its line."""
    parts = []
    for index, mark in enumerate(plot.marks):
        columns: dict[str, Any] = {}
        if isinstance(mark, Line | Dots) and mark.alpha:
            columns = {"x": mark.x, "y": mark.y}
        elif isinstance(mark, Boxes):
            columns = {"x": mark.left, "y": mark.bottom, "x_end": mark.right, "y_end": mark.top}
        elif isinstance(mark, Image):
            columns = _pixels(mark)
        if len(part := pd.DataFrame(columns, dtype=float)):
            name = getattr(mark, "label", "") or getattr(mark, "hint", "")
            part.insert(0, "series", name or f"{type(mark).__name__.lower()} {index}")
            parts.append(part)
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["series"])
    return table.rename(columns={"x": f"x: {plot.axes.x}", "y": f"y: {plot.axes.y}"})


def _pixels(image: Image) -> dict[str, np.ndarray]:
    left, bottom, right, top = image.box
    rows, columns = np.nonzero(np.isfinite(image.values))
    height, width = image.values.shape
    return {
        "x": left + (right - left) * (columns + 0.5) / width,
        "y": bottom + (top - bottom) * (rows + 0.5) / height,
        "value": image.values[rows, columns],
    }
