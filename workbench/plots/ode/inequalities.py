"""Slacks and multipliers: the nearly active sets, and complementarity."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from workbench.display import counted, power_of_ten, rounded
from workbench.ode.iterate import ODEIterate
from workbench.plots.colours import AMBER, GREY, INK, PALE, PALETTE, colour
from workbench.plots.drawing import (
    Axes,
    Boxes,
    Dots,
    Line,
    Mark,
    Plot,
    Text,
    extent,
    joined,
    numbered,
    thinned,
)
from workbench.plots.ode.scene import Scene, cell_edges, spread, stretches, typeset
from workbench.plots.phases import with_phases

_PER_PANEL, _MOST_PANELS = 3, 8
_MOST_DOTS = 400
_HEADING = 0.11  # of a panel's height, for the name above each lane
_NARROWEST = 0.005  # of the horizon: a touch point is drawn so wide, or it would not show
_ON_PATH = 0.2  # a root mean square of w·η/μ − 1 that is hard to see on logarithmic axes


def lanes(scene: Scene, per_panel: int = _PER_PANEL) -> list[Plot]:
    """For each inequality, where it is nearly active over (t, μ)."""
    caption = "Coloured: the times at which the slack w and the multiplier η have w ≤ ρ·η."
    if scene.has_path:
        caption = "A row for each point of the path, coloured where w ≤ ρ·η."
        caption += " As μ falls, it closes in on the active set." * scene.solved
    return [
        _lanes(scene, labels, numbered("band", index), "" if index else caption + _left_out(scene))
        for index, labels in enumerate(_panels(scene, per_panel))
    ]


def multipliers(scene: Scene, per_panel: int = _PER_PANEL) -> list[Plot]:
    caption = (
        "The slack w is the room left in a limit, and its multiplier η the force that holds it."
    )
    plots = []
    for index, labels in enumerate(_panels(scene, per_panel)):
        point, marks = scene.point, list[Mark]()
        for number, label in enumerate(labels):
            name, tint = typeset(label), colour(number)
            w, eta = (_to_the_ends(point, series[label]) for series in (point.w, point.eta))
            marks.append(Line(*w, name, tint, hint=f"w of {name}"))
            marks.append(Line(*eta, "", tint, 1.5, "dashed", hint=f"η of {name}"))
        keys = [Line([], [], "w", INK), Line([], [], "η", INK, 1.5, "dashed")]
        room = extent([point.mesh[0]] * 4, np.concatenate(_spans(scene, labels)))
        axes = scene.over_time("Multipliers", "w and η", "" if index else caption, log_y=True)
        plots.append(
            with_phases(scene, Plot(numbered("multipliers", index), axes, [*keys, *marks, room]))
        )
    return plots


def complementarity(scene: Scene) -> list[Plot]:
    point, labels = scene.point, _shown(scene)[: len(PALETTE)]
    if not labels or not point.mu > 0:
        return []
    stride = -(-len(labels) * len(point.t) // _MOST_DOTS)
    marks: list[Mark] = [
        Dots(
            point.w[k][::stride],
            (point.stretch * point.eta[k])[::stride],
            "",
            colour(i),
            6,
            0.6,
            typeset(k),
        )
        for i, k in enumerate(labels)
    ]
    w, eta = _spans(scene, labels)
    # Each guide ends where it leaves the box that holds the dots of the whole path.
    curve, ray = (np.clip(ends, *w) for ends in (point.mu / eta[::-1], scene.rho * eta))
    marks += [extent(w, eta), Line(curve, point.mu / curve, "w·η = μ", INK, 1.2)]
    caption = "A dot for each time, and a colour for each limit. "
    caption += "η is weighed by its phase's length. " * bool(point.cuts)
    if _miss(point) <= _ON_PATH:
        caption += "On the path they lie on w·η = μ."
    else:
        lost = sum(int(((point.w[k] <= 0) | (point.eta[k] <= 0)).sum()) for k in labels)
        caption += "This iterate is off the path w·η = μ"
        caption += f", with {counted(lost, 'dot')} negative and out of sight." if lost else "."
    if ray[0] < ray[1]:
        marks.append(Line(ray, ray / scene.rho, "w = ρ·η", AMBER, 2, "dashed"))
        caption += " Left of w = ρ·η is nearly active."
    axes = Axes("Complementarity", "slack w", "multiplier η", caption, log_x=True, log_y=True)
    return [Plot("complementarity", axes, marks)]


def departure(scene: Scene) -> list[Plot]:
    """How well each point meets w·η = μ."""
    points = [point for point in spread(scene.path) if point.mu > 0]
    if not (scene.has_path and scene.last.w):
        return []
    mu, misses = np.array([(point.mu, max(_miss(point), 1e-6)) for point in points]).T
    ends = [2 * mu[0], mu[-1] / 2]
    marks: list[Mark] = [
        Boxes(ends[1:], ends[:1], [misses.min() / 2], [1.0], "near the path", "#d7e9f5"),
        Line(mu, misses, colour=GREY, width=1.2),
        *(
            Dots([m], [miss], "", scene.colour(point), 12 if point is scene.point else 7, 1, "miss")
            for point, m, miss in zip(points, mu, misses)
        ),
    ]
    caption = "The root mean square of w·η/μ − 1, which is 0 on the path. "
    if misses.max() > 1:
        caption += (
            f"The iterates leave the shaded tube, and miss by up to {rounded(misses.max(), 1)}."
        )
    else:
        caption += "Every point stays in the shaded tube."
    axes = Axes(
        "Distance from the path", "μ", "miss", caption, log_x=True, log_y=True, ramp=scene.ramp
    )
    return [Plot("departure", axes, marks)]


def rows(scene: Scene) -> Iterator[tuple[ODEIterate, float, float]]:
    """Points of the path, each with the top and the bottom of its row, from 0 down to 1."""
    points = spread(scene.path) if scene.has_path else [scene.last]
    middles = np.array([row_of(scene, point.mu) for point in points])
    edges = np.concatenate([[0.0], (middles[1:] + middles[:-1]) / 2, [1.0]])
    yield from zip(points, edges[:-1], edges[1:])


def row_of(scene: Scene, mu: float) -> float:
    half_row = 0.5 / len(spread(scene.path))
    return half_row + (1 - 2 * half_row) * scene.depth(mu)


def mu_ticks(scene: Scene, most: int) -> dict[float, str]:
    """Powers of ten, by their place among the rows."""
    if not scene.has_path:
        return {}
    high, low = math.floor(math.log10(scene.path[0].mu)), math.ceil(math.log10(scene.last.mu))
    stride = max(math.ceil((high - low + 1) / most), (high - low) // (most - 1), 1)
    return {row_of(scene, 10.0**k): power_of_ten(k) for k in range(high, low - 1, -stride)[:most]}


def _lanes(scene: Scene, labels: Sequence[str], name: str, caption: str) -> Plot:
    pitch = 1 / len(labels)
    height = pitch - _HEADING
    tops = -_HEADING - pitch * np.arange(len(labels))
    start, end = scene.last.mesh[0], max(point.mesh[-1] for point in scene.path)
    ends = np.full_like(tops, start), np.full_like(tops, end)
    marks: list[Mark] = [extent([start], [-0.05]), Boxes(*ends, tops - height, tops, colour=PALE)]
    for point, upper, lower in rows(scene):
        edges, active = cell_edges(point), point.nearly_active(scene.rho)
        strips = [
            (left, right, top - height * lower, top - height * upper)
            for label, top in zip(labels, tops)
            if label in active
            for left, right in zip(*stretches(edges, active[label]))
        ]
        hint = "nearly active" + f" at μ = {rounded(point.mu, 2)}" * scene.has_path
        left, right, bottom, top = np.reshape(strips, (-1, 4)).T
        lacking = np.maximum(_NARROWEST * (end - start) - (right - left), 0) / 2
        left, right = np.maximum(left - lacking, start), np.minimum(right + lacking, end)
        marks.append(Boxes(left, right, bottom, top, "", scene.colour(point), hint=hint))
    marks += [Text(start, top, typeset(label)) for label, top in zip(labels, tops)]
    if scene.point is not scene.last:
        levels = tops - height * row_of(scene, scene.point.mu)
        marks.append(Line(*joined(([start, end], [y, y]) for y in levels), "on show", INK, 1))
    ticks = {
        float(top - height * place): text
        for top in tops
        for place, text in mu_ticks(scene, {1: 4, 2: 3}.get(len(labels), 2)).items()
    }
    y = "μ, in each lane" if scene.has_path else "limit"
    axes = scene.over_time("Nearly active set", y, caption, y_ticks=ticks, ramp=scene.ramp)
    return Plot(name, axes, marks)


def _shown(scene: Scene) -> list[str]:
    """Those that are nearly active for longest at the end come first."""
    active = scene.last.nearly_active()
    lengths = np.diff(cell_edges(scene.last))
    labels = [label for label in scene.limits if label in scene.point.w]
    if len(labels) > _PER_PANEL:
        labels.sort(key=lambda label: -lengths[active[label]].sum())
    return labels[: _PER_PANEL * _MOST_PANELS]


def _panels(scene: Scene, size: int) -> list[list[str]]:
    labels = _shown(scene)
    return [labels[i : i + size] for i in range(0, len(labels), size)]


def _left_out(scene: Scene) -> str:
    far, rest = len(scene.last.w) - len(scene.limits), len(scene.limits) - len(_shown(scene))
    parts = [f"{counted(far, 'limit')} never near"] * bool(far) + [f"{rest} more"] * bool(rest)
    return f" Left out: {', and '.join(parts)}." if parts else ""


def _miss(point: ODEIterate) -> float:
    with np.errstate(all="ignore"):
        misses = [
            point.w[label] * point.eta[label] * point.stretch / point.mu - 1 for label in point.w
        ]
        return float(np.sqrt(np.mean(np.square(misses)[~np.isnan(list(point.w.values()))])))


def _spans(scene: Scene, labels: Sequence[str]) -> list[np.ndarray]:
    """The least and greatest positive w, and the same of η, at the two ends of the path."""
    spans = []
    for name in ("w", "eta"):
        series = (getattr(point, name) for point in (scene.path[0], scene.last))
        values = np.concatenate([own.get(label, []) for own in series for label in labels])
        values = values[(values > 0) & np.isfinite(values)]
        spans.append(np.array([values.min(), values.max()] if len(values) else [1.0, 1.0]))
    return spans


def _to_the_ends(point: ODEIterate, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """w and η exist only at the collocation points: a polynomial would not stay positive."""
    t = np.concatenate([point.mesh[:1], point.t, point.mesh[-1:]])
    return thinned(t, np.concatenate([values[:1], values, values[-1:]]))
