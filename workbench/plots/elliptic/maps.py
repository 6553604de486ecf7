"""Fields as coloured maps, and the marks that go on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.display import rounded
from workbench.plots.colours import FIELD_COLOURS
from workbench.plots.drawing import Axes, Dots, Image, Line, Mark, Plot, Ramp, joined
from workbench.plots.elliptic.canvas import Canvas


def field_map(
    name: str,
    title: str,
    caption: str,
    canvas: Canvas,
    values: np.ndarray,
    marks: Sequence[Mark] = (),
    among: np.ndarray | None = None,
) -> Plot:
    """The colours span the values, or those that they are `among`."""
    finite = values[np.isfinite(values)] if among is None else among
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    high = max(high, low + 0.01 * abs(low)) if low else high or 1.0
    ramp = Ramp("", rounded(low, 3), rounded(high, 3), FIELD_COLOURS)
    marks = [Image(values, canvas.bounds, low, high, title), *marks]
    return on_domain(name, title + canvas.cut, caption, canvas, marks, ramp)


def on_domain(
    name: str, title: str, caption: str, canvas: Canvas, marks: list[Mark], ramp: Ramp | None = None
) -> Plot:
    left, bottom, right, top = canvas.bounds
    axes = Axes(title, "x", "y", caption, to_scale=True, filled=True, ramp=ramp)
    return Plot(name, axes, marks, zoom=((left, right), (bottom, top)))


def lines(
    paths: Sequence[np.ndarray], label: str, colour: str, width: float = 1.0, dash: str = "solid"
) -> Line:
    """It is in the legend only if there is something to see."""
    x, y = joined((path[:, 0], path[:, 1]) for path in paths)
    return Line(x, y, label * bool(len(paths)), colour, width, dash)


def dots(points: np.ndarray, label: str, colour: str, size: float = 3) -> Dots:
    return Dots(points[0], points[1], label, colour, size)
