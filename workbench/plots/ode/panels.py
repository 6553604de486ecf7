"""Which quantities can share a pair of axes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.plots.drawing import FLAT, plottable

_LEAST_SHARE = 0.2  # of a panel's height, that each of its curves must fill

Range = tuple[float, float]


def range_of(values: np.ndarray) -> Range:
    shown = plottable(values)
    shown = shown[~np.isnan(shown)]
    return (float(shown.min()), float(shown.max())) if shown.size else (0.0, 0.0)


def grouped(ranges: Mapping[str, Range], units: Mapping[str, str]) -> list[list[str]]:
    """The names in panels, each with one unit and with no curve that another would flatten."""
    panels: list[list[str]] = []
    for name in ranges:
        for panel in panels:
            if units[panel[0]] == units[name] and _fit([ranges[n] for n in (*panel, name)]):
                panel.append(name)
                break
        else:
            panels.append([name])
    return panels


def _fit(ranges: list[Range]) -> bool:
    height = max(high for _, high in ranges) - min(low for low, _ in ranges)
    # Of a constant only the level matters.
    sizes = (
        high - low if high - low > FLAT * max(-low, high) else max(-low, high) or height
        for low, high in ranges
    )
    return all(size >= _LEAST_SHARE * height for size in sizes)
