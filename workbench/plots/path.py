"""Plot data along the central path: nearly active sets, convergence, steps and meshes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from workbench.ode.iterate import ODEIterate, Step
from workbench.plots.drawing import (
    GREY,
    INK,
    PALETTE,
    Axes,
    Boxes,
    Dots,
    Line,
    Mark,
    colour,
    extent,
)
from workbench.plots.scene import Scene, cell_edges, scene_of, span, spread, stretches
from workbench.plots.trajectories import MOST_SERIES, NO_INEQUALITIES

_MOST_ROWS, _MOST_DOTS = 40, 400
_LEVEL_COLOURS = ("#e3edf6", "#b5d4e9", "#7db8da", "#4594c7", "#1f6eb3", "#0a4a90", "#04193a")
_PHASES = ("start", "corrector", "barrier", "short-step", "predictor", "sqp")

BAND = Axes(
    "Nearly active set",
    "time t",
    "μ",
    "Each row is one point of the path. Downwards the set closes in on the true active set, "
    "whatever the threshold ρ.",
    log_y=True,
)
COMPLEMENTARITY = Axes(
    "Complementarity",
    "slack w",
    "multiplier η",
    "A dot for each time. On the path all lie on w·η = μ; those left of w = ρ·η are nearly active.",
    log_x=True,
    log_y=True,
)
DISTANCE = Axes(
    "Distance to the limit",
    "μ",
    "relative L² distance",
    "From each point's states and controls to the last point's. With control constraints it falls "
    "at least like √μ.",
    log_x=True,
    log_y=True,
)
CONTRACTION = Axes(
    "Newton contraction",
    "Newton step",
    "contraction Θ",
    "Θ compares the next correction with this one. At Θ ≥ 1 Newton's method no longer converges.",
    log_y=True,
)
STEP_SIZES = Axes(
    "Step sizes",
    "Newton step",
    "factor",
    "σ is the factor by which μ fell: smaller is bolder. A length below 1 is a damped Newton step.",
    log_y=True,
)
MESH = Axes(
    "Mesh levels",
    "time t",
    "μ",
    "Each level halves the intervals. An adaptive mesh gathers at switches and layers as μ falls.",
    log_y=True,
)


def band(scene: Scene) -> list[Mark]:
    boxes: dict[str, list[np.ndarray]] = {label: [] for label in list(scene.point.w)[:MOST_SERIES]}
    for point, bottom, top in _rows(scene.path):
        edges, active = cell_edges(point), point.nearly_active(scene.rho)
        for label in boxes.keys() & active.keys():
            boxes[label].append(_strip(edges, active[label], bottom, top))
    marks: list[Mark] = [
        _boxes(strips, label, colour(index)) for index, (label, strips) in enumerate(boxes.items())
    ]
    return [*(marks or [NO_INEQUALITIES]), *_level_line(scene)]


def complementarity(scene: Scene) -> list[Mark]:
    point = scene.point
    labels = list(point.w)[:MOST_SERIES]
    stride = -(-len(labels) * len(point.t) // _MOST_DOTS)
    marks: list[Mark] = [
        Dots(point.w[label][::stride], point.eta[label][::stride], "", colour(index), 6, 0.6)
        for index, label in enumerate(labels)
    ]
    if not labels or not point.mu > 0:
        return marks or [NO_INEQUALITIES]
    w, eta = span(scene.path, "w"), span(scene.path, "eta")
    # Each guide ends where it leaves the box that holds the dots of the whole path.
    curve, ray = (np.clip(ends, *w) for ends in (point.mu / eta[::-1], scene.rho * eta))
    return [
        *marks,
        extent(w, eta),
        Line(curve, point.mu / curve, f"w·η = μ = {point.mu:.2g}", INK, 1.2),
        Line(ray, ray / scene.rho, "w = ρ·η", GREY, 1.5, "dashed"),
    ]


def distance(scene: Scene) -> list[Mark]:
    marks: list[Mark] = []
    if scene.pinned is not None:
        marks.append(Line(*distances(scene_of(scene.pinned).path), "pinned", INK, 1.5, "dotted"))
    mu, gaps = distances(scene.path)
    if len(mu):
        guide = gaps[0] * np.sqrt(mu / mu[0])
        here = mu == scene.point.mu
        marks += [
            Line(mu, gaps, "‖v(μ) − v(0)‖"),
            Dots(mu, gaps, size=5),
            Line(mu, guide, "√μ", GREY, 1.5, "dashed"),
            Dots(mu[here], gaps[here], colour=PALETTE[1], size=11),
        ]
    return marks


def distances(path: Sequence[ODEIterate]) -> tuple[np.ndarray, np.ndarray]:
    """μ at the points before the last, and the relative L² distance of each from the last."""
    limit, points = path[-1], [point for point in spread(path[:-1], _MOST_ROWS) if point.mu > 0]
    sizes = np.abs(_unknowns(limit)).max(axis=1, keepdims=True)
    sizes = np.maximum(sizes, 1e-8 * sizes.max() or 1.0)
    gaps = []
    with np.errstate(all="ignore"):  # a failed run may end on an overflow
        for point in points:
            squares = (((_unknowns(point) - _resampled(limit, point)) / sizes) ** 2).sum(axis=0)
            gaps.append(np.sqrt(np.average(squares, weights=np.diff(cell_edges(point)))))
    return np.array([point.mu for point in points]), np.array(gaps)


def contraction(scene: Scene) -> list[Mark]:
    marks: list[Mark] = []
    for index, phase in enumerate(_PHASES):
        steps = [step for step in scene.steps if step.phase == phase and step.contraction > 0]
        if steps:
            marks.append(Dots(*_by_step(steps, "contraction"), phase, colour(index), 7))
    if scene.pinned is not None:
        marks.append(Dots(*_by_step(scene.pinned.steps, "contraction"), "pinned", INK, 4, 0.6))
    count = scene.steps[-1].number if scene.steps else 0
    return [*marks, Line([0, count + 1], [1, 1], "Θ = 1", GREY, 1.5, "dashed")]


def step_sizes(scene: Scene) -> list[Mark]:
    reductions = [step for step in scene.steps if step.on_path]
    return [
        Dots(*_by_step(scene.steps, "length"), "step length", PALETTE[0], 5),
        Dots(*_by_step(reductions, "sigma"), "σ", PALETTE[1], 7),
    ]


def mesh(scene: Scene) -> list[Mark]:
    first = scene.steps[0].intervals if scene.steps else scene.point.step.intervals
    finest = len(_LEVEL_COLOURS) - 1
    boxes: dict[int, list[np.ndarray]] = {}
    for point, bottom, top in _rows(scene.path):
        shares = np.diff(point.mesh) / np.ptp(point.mesh)
        levels = np.clip(np.round(-np.log2(shares * first)), 0, finest).astype(int)
        for level in np.unique(levels):
            boxes.setdefault(level, []).append(_strip(point.mesh, levels == level, bottom, top))
    names = {0: "≤ 0", finest: f"≥ {finest}"}
    marks: list[Mark] = [
        _boxes(boxes[level], names.get(level, str(level)), _LEVEL_COLOURS[level])
        for level in sorted(boxes)
    ]
    return [*marks, *_level_line(scene)]


def _rows(path: Sequence[ODEIterate]) -> Iterator[tuple[ODEIterate, float, float]]:
    """Points of the path, each with the bottom and top of its row on a logarithmic μ axis."""
    points = [point for point in spread(path, _MOST_ROWS) if point.mu > 0]
    if points:
        mu = np.array([3 * points[0].mu, *(point.mu for point in points), points[-1].mu / 3])
        edges = np.sqrt(mu[1:] * mu[:-1])
        yield from zip(points, edges[1:], edges[:-1])


def _strip(edges: np.ndarray, mask: np.ndarray, bottom: float, top: float) -> np.ndarray:
    left, right = stretches(edges, mask)
    return np.array([left, right, np.full_like(left, bottom), np.full_like(left, top)])


def _boxes(strips: Sequence[np.ndarray], label: str, tint: str) -> Boxes:
    left, right, bottom, top = np.hstack([np.empty((4, 0)), *strips])
    return Boxes(left, right, bottom, top, label, tint)


def _level_line(scene: Scene) -> list[Mark]:
    point = scene.point
    return [
        extent([point.mesh[0]] * 2, [2 * scene.path[0].mu, scene.path[-1].mu / 2]),
        Line(point.mesh[[0, -1]], [point.mu] * 2, "μ on show", INK, 1.5),
    ]


def _by_step(steps: Sequence[Step], field: str) -> tuple[list[int], list[float]]:
    return [step.number for step in steps], [getattr(step, field) for step in steps]


def _unknowns(point: ODEIterate) -> np.ndarray:
    return np.array([*point.states.values(), *point.controls.values()])


def _resampled(source: ODEIterate, target: ODEIterate) -> np.ndarray:
    """One iterate's collocation polynomials, at the same shares of the horizon as another's."""
    t = source.mesh[0] + (target.t - target.mesh[0]) * (np.ptp(source.mesh) / np.ptp(target.mesh))
    count = len(source.mesh) - 1
    # Radau points include an interval's right end, which rounding must not push into the next.
    interval = np.searchsorted(source.mesh, t - 1e-12 * np.ptp(source.mesh)) - 1
    interval = interval.clip(0, count - 1)
    nodes = source.t.reshape(count, -1)[interval]
    values = _unknowns(source).reshape(-1, count, nodes.shape[1])[:, interval]
    weights = np.ones_like(nodes)
    for own, other in np.argwhere(~np.eye(nodes.shape[1], dtype=bool)):
        weights[:, own] *= (t - nodes[:, other]) / (nodes[:, own] - nodes[:, other])
    return (values * weights).sum(axis=2)
