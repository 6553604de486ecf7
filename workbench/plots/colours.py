"""Colours that stay apart under the common kinds of colour blindness."""

from __future__ import annotations

from bokeh.palettes import Viridis256

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito
BLUE, ORANGE, GREEN, PINK, AMBER, SKY = PALETTE
INK, GREY, PALE = "#1f2933", "#7b8794", "#eef1f4"
# Without its darkest part, the palette shows dark arrows and lines everywhere.
FIELD_COLOURS = Viridis256[60::3]


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def graded(share: float) -> str:
    """From a yellowish green at 0 to a dark violet at 1. Lighter yellows fade on white."""
    return Viridis256[round(228 * (1 - min(max(share, 0.0), 1.0)))]


GRADES = tuple(graded(step / 8) for step in range(9))
