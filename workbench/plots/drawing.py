"""Plots as plain data that belongs to no plotting library."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from workbench.plots.colours import INK, PALETTE

MOST_POINTS = 600  # of one curve; a plot is no wider than that in pixels
_MOST_KEYS = 12  # of one legend
_MARGINS = 0.02, 0.06  # beside and above the data, as shares of its range
# A curve that varies by less than this share of its size is drawn flat: the rest is rounding.
FLAT = 1e-5


@dataclass(frozen=True, eq=False)
class Line:
    """A curve, broken at each NaN.

    A mark with a `label` is in the legend. The pointer reads out those with a label or a `hint`.
    """

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    width: float = 2.0
    dash: str = "solid"
    alpha: float = 1.0
    hint: str = ""
    handle: tuple[str, int] | None = None  # the constant that is its level, and with which sign


@dataclass(frozen=True, eq=False)
class Dots:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    size: float = 6.0
    alpha: float = 1.0
    hint: str = ""


@dataclass(frozen=True, eq=False)
class Boxes:
    """Rectangles, all in one colour."""

    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    label: str = ""
    colour: str = PALETTE[0]
    alpha: float = 1.0
    hint: str = ""


@dataclass(frozen=True, eq=False)
class Text:
    """Words that stand on a point, and begin or are centred there."""

    x: float
    y: float
    text: str
    align: str = "left"
    colour: str = INK


@dataclass(frozen=True, eq=False)
class Image:
    """Values row by row from the bottom, which fill a box. The plot's `Ramp` colours them."""

    values: np.ndarray
    box: tuple[float, float, float, float]  # left, bottom, right, top
    low: float
    high: float
    hint: str


Limits = tuple[tuple[float, float], tuple[float, float]]
Mark = Line | Dots | Boxes | Text | Image


@dataclass(frozen=True, eq=False)
class Body:
    """Linked points that move: a row for each frame, and a column for each point."""

    x: np.ndarray
    y: np.ndarray
    name: str
    colour: str


@dataclass(frozen=True, eq=False)
class Motion:
    """What a browser plays over a plot's marks. The frames are evenly spaced in time."""

    t: np.ndarray
    bodies: Sequence[Body]


@dataclass(frozen=True)
class Ramp:
    """The key to colours that stand for a number."""

    name: str
    first: str
    last: str
    colours: Sequence[str]


@dataclass(frozen=True)
class Axes:
    """A plot's frame. The caption says what to look for, and must be true of the marks."""

    title: str
    x: str
    y: str
    caption: str = ""
    _: KW_ONLY
    log_x: bool = False
    log_y: bool = False
    timed: bool = False  # x is the time, so that it zooms with the other such plots
    counted: bool = False  # x is a whole number
    to_scale: bool = False  # a unit is as long on both axes
    filled: bool = False  # it is also a map, whose frame takes the shape of its limits
    wide: bool = False  # it takes the room of two
    y_ticks: Mapping[float, str] | None = None  # in place of the usual ones
    ramp: Ramp | None = None


@dataclass(frozen=True, eq=False)
class Plot:
    name: str  # tells it from the others beside it, and stays as the data changes
    axes: Axes
    marks: Sequence[Mark] = field(repr=False)
    zoom: Limits | None = None
    motion: Motion | None = field(default=None, repr=False)

    @property
    def legend(self) -> dict[str, Mark]:
        """The mark that stands for each label."""
        labelled = {label: mark for mark in self.marks if (label := getattr(mark, "label", ""))}
        return dict(list(labelled.items())[:_MOST_KEYS])

    @cached_property
    def limits(self) -> Limits | None:
        """The ranges of x and y of the zoom, or that hold all marks. None if there is no mark."""
        if self.zoom is not None:
            return self.zoom
        logs = self.axes.log_x, self.axes.log_y
        corners = [_corners(mark) for mark in self.marks]
        x, y = (
            plottable(np.concatenate([[], *(part for xy in corners for part in xy[i])]), logs[i])
            for i in (0, 1)
        )
        seen = ~np.isnan(x + y)
        if not seen.any():
            return None
        return _around(x[seen], logs[0], _MARGINS[0]), _around(y[seen], logs[1], _MARGINS[1])


def drawable(plots: Iterable[Plot]) -> list[Plot]:
    return [plot for plot in plots if plot.limits is not None]


def _corners(mark: Mark) -> tuple[list[ArrayLike], list[ArrayLike]]:
    """Runs of x, and of the y that go with them."""
    if isinstance(mark, Boxes):
        return [mark.left, mark.right], [mark.bottom, mark.top]
    if isinstance(mark, Image):
        return [mark.box[::2]], [mark.box[1::2]]
    return ([[mark.x]], [[mark.y]]) if isinstance(mark, Text) else ([mark.x], [mark.y])


def _around(values: np.ndarray, log: bool, margin: float) -> tuple[float, float]:
    low, high = (np.log10 if log else np.asarray)([values.min(), values.max()]).tolist()
    size = max(abs(low), abs(high))
    if log:
        room = max(max(margin, 0.04) * (high - low), 0.2 - (high - low) / 2)
        return 10 ** max(low - room, -300), 10 ** (high + room)
    # A short stretch far from zero, such as an hour of some year, is still a stretch of x.
    flat = high - low <= (FLAT if margin == _MARGINS[1] else 1e-14) * size
    room = (0.1 * size or 1.0) if flat else margin * (high - low)
    return low - room, high + room


def extent(x: ArrayLike, y: ArrayLike) -> Line:
    """An invisible line that the axes make room for, so that they hold still as data moves."""
    return Line(x, y, alpha=0.0)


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
    pairs, gap = list(curves), np.full(1, np.nan)
    x, y = (np.concatenate([[], *(part for xy in pairs for part in (xy[i], gap))]) for i in (0, 1))
    return x, y


def numbered(name: str, index: int) -> str:
    """The name of one of several panels of a kind."""
    return f"{name} {index + 1}" if index else name
