"""What the notebooks share: offline plotting, figures with sliders, and exercise checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

from workbench.plots.ticks import log_ticks

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]  # Okabe and Ito


def set_up() -> None:
    """Load the plotting code into the page itself, so that no internet is needed."""
    pn.extension("katex", inline=True)
    hv.extension("bokeh", inline=True, logo=False)


def curves(x: str, y: str, lines: Mapping[str, tuple[Any, Any]], **options: Any) -> hv.Overlay:
    """Labelled curves on axes named `x` and `y`."""
    layers = [
        hv.Curve(points, x, y, label=label).opts(
            color=COLOURS[index % len(COLOURS)], framewise=True
        )
        for index, (label, points) in enumerate(lines.items())
    ]
    size = {"width": 720, "height": 300, "legend_position": "right", "show_grid": True}
    size["hooks"] = [log_ticks]
    return hv.Overlay(layers).opts(**size | options)


def slider(label: str, values: list[float], value: float) -> pn.widgets.DiscreteSlider:
    return pn.widgets.DiscreteSlider(name=label, options={f"{v:g}": v for v in values}, value=value)


def live(figure: Callable[..., Any], **sliders: pn.widgets.Widget) -> pn.Column:
    """The figure below its sliders. It is drawn again whenever one moves."""
    plot = hv.DynamicMap(pn.bind(figure, **sliders))
    return pn.Column(pn.Row(*sliders.values()), pn.pane.HoloViews(plot, linked_axes=False))


def check(answer: Any, truth: Any, within: float, hint: str) -> None:
    """Says whether the answer is within a relative distance of the truth."""
    if answer is None:
        print("Replace None by your answer, and run the cell again.")
    elif np.allclose(answer, truth, rtol=within, atol=0.0):
        print("Right.")
    else:
        print(f"Not yet. {hint}")
