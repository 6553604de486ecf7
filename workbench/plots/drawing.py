"""Plot data that belongs to no plotting library, and the palette."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK, GREY = "#1f2933", "#7b8794"
MOST_POINTS = 600  # of one curve; a plot is no wider than that in pixels


@dataclass(frozen=True, eq=False)
class Line:
    """A curve, broken at each NaN. Only a mark with a label is in the legend."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    width: float = 2.0
    dash: str = "solid"
    alpha: float = 1.0


@dataclass(frozen=True, eq=False)
class Dots:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    size: float = 6.0
    alpha: float = 1.0


@dataclass(frozen=True, eq=False)
class Boxes:
    """Rectangles, all in one colour."""

    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    alpha: float = 0.75


@dataclass(frozen=True, eq=False)
class Shade:
    """Stretches of the x axis, shaded over the plot's whole height."""

    left: ArrayLike
    right: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    alpha: float = 0.15


Mark = Line | Dots | Boxes | Shade


@dataclass(frozen=True)
class Axes:
    """What stays the same while a plot's data changes. The caption says what to look for."""

    title: str
    x: str
    y: str
    caption: str = ""
    log_x: bool = False
    log_y: bool = False


def extent(x: ArrayLike, y: ArrayLike) -> Line:
    """An invisible line that the axes make room for, so that they hold still as data moves."""
    return Line(x, y, alpha=0.0)


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def plottable(values: ArrayLike, log: bool = False) -> np.ndarray:
    """The values, with NaN for each that the axis cannot show."""
    array = np.asarray(values, dtype=float)
    shown = np.abs(array) < 1e150
    return np.where(shown & (array > 0) if log else shown, array, np.nan)


def thinned(x: np.ndarray, y: np.ndarray, most: int = MOST_POINTS) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` points of a curve. Its ends stay, and so does every spike."""
    if len(x) <= most:
        return x, y
    size = -(-len(x) // (most // 2 - 1))
    groups = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(groups))
    extremes = [[0, len(x) - 1], starts + groups.argmin(axis=1), starts + groups.argmax(axis=1)]
    kept = np.unique(np.minimum(np.concatenate(extremes), len(x) - 1))
    return x[kept], y[kept]


def joined(curves: Iterable[tuple[ArrayLike, ArrayLike]]) -> tuple[np.ndarray, np.ndarray]:
    """Several curves as the x and y of one broken line, which is far cheaper to send and draw."""
    parts = [np.column_stack([np.array([x, y], float), [np.nan, np.nan]]) for x, y in curves]
    x, y = np.concatenate(parts, axis=1) if parts else np.empty((2, 0))
    return x, y
