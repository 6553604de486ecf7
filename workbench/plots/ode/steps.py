"""The work of a run: Newton's convergence, the steps along the path, and the meshes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.display import counted, rounded
from workbench.ode.iterate import ODEIterate, Step
from workbench.plots.colours import BLUE, GREY, INK, ORANGE, colour
from workbench.plots.drawing import Axes, Boxes, Dots, Line, Mark, Plot, Ramp, extent, thinned
from workbench.plots.ode.inequalities import mu_ticks, row_of, rows
from workbench.plots.ode.scene import Scene, stretches
from workbench.studies.newton_convergence import ROUNDING

_LEVEL_COLOURS = ("#dbe8f4", "#b5d4e9", "#7db8da", "#4594c7", "#1f6eb3", "#0a4a90", "#04193a")
_PHASES = ("start", "corrector", "barrier", "short-step", "predictor", "sqp")


def newton(scene: Scene) -> list[Plot]:
    """Newton's residuals at a fixed μ, beside a convergence that is only linear."""
    if (runs := scene.findings.get("newton")) is None or len(runs.arriving) < 2:
        return []
    first = "at the first μ" if scene.last.w else "on the first mesh"
    marks: list[Mark] = []
    for residuals, label, tint in (runs.arriving, first, BLUE), (runs.leaving, "at σμ", ORANGE):
        data = np.arange(len(residuals)), np.maximum(residuals, 1e-16)
        marks += [Line(*data, label, tint), Dots(*data, "", tint)] if residuals else []
    start, second = runs.arriving[:2]
    k = np.arange(len(runs.arriving))
    if second < start and (linear := start * (second / start) ** k)[-1] > 2 * runs.arriving[-1]:
        marks.append(Line(k, linear, "linear", GREY, 1.5, "dashed"))
    caption = _convergence(runs.arriving)
    if runs.leaving and runs.leaving[-1] >= ROUNDING:
        caption += " At σμ it starts too far away for that: try a larger σ."
    axes = Axes("Newton's method", "Newton step", "residual", caption, log_y=True, counted=True)
    return [Plot("newton", axes, marks)]


def _convergence(residuals: Sequence[float]) -> str:
    if residuals[-1] >= ROUNDING:
        return "Full Newton steps do not converge from here, so the solver shortens them."
    if len(residuals) == 2:
        return "One step ends at rounding: the optimality conditions are as good as linear."
    gains = -np.diff(np.log10(residuals))
    # Rounding may cut the last step short.
    gains = gains[: np.argmax(gains) + 1][-3:]
    if len(gains) > 1 and gains[-1] > 1.1 * gains[-2] > 0:
        rising = gains if 0 < gains[0] <= gains[1] else gains[-2:]
        listed = ", then ".join(f"{gain:.1f}" for gain in rising)
        return f"The blue steps gain {listed} digits: superlinear convergence."
    return f"Left to run, it ends at rounding in {counted(len(residuals) - 1, 'step')}."


def contraction(scene: Scene) -> list[Plot]:
    marks: list[Mark] = []
    for index, phase in enumerate(_PHASES):
        if steps := [step for step in scene.steps if step.phase == phase and step.contraction > 0]:
            marks.append(Dots(*_by_step(steps, "contraction"), phase, colour(index), 7))
    if not marks:
        return []
    if scene.pinned is not None:
        marks.append(Dots(*_by_step(scene.pinned.steps, "contraction"), "pinned", INK, 4, 0.6))
    marks.append(Line([0, scene.steps[-1].number + 1], [1, 1], "Θ = 1", GREY, 1.5, "dashed"))
    caption = (
        "Θ compares the next correction with this one. At Θ ≥ 1 Newton's method does not contract."
    )
    axes = Axes("Newton contraction", "Newton step", "Θ", caption, log_y=True, counted=True)
    return [Plot("contraction", axes, marks)]


def step_sizes(scene: Scene) -> list[Plot]:
    if not scene.steps:
        return []
    marks: list[Mark] = [
        extent([0, scene.steps[-1].number + 1], [0.5, 1]),
        Dots(*_by_step(scene.steps, "length"), "step length", BLUE, 5),
    ]
    caption = "A length of 1 is a full Newton step, and a shorter one is damped."
    if scene.last.w and (reductions := [s for s in scene.steps if s.on_path and s.sigma > 0]):
        marks.append(Dots(*_by_step(reductions, "sigma"), "σ", ORANGE, 7))
        caption += " σ is the factor by which μ fell."
    axes = Axes("Step sizes", "Newton step", "factor", caption, log_y=True, counted=True)
    return [Plot("step_sizes", axes, marks)]


def widths(scene: Scene) -> list[Plot]:
    """The width of each interval, beside those of the first mesh."""
    point, first = scene.point, _first_intervals(scene)
    sizes, even = np.diff(point.mesh), np.ptp(point.mesh) / first
    stairs = thinned(np.repeat(point.mesh, 2)[1:-1], np.repeat(sizes, 2))
    marks: list[Mark] = [Line(*stairs, counted(len(sizes), "interval"))]
    caption = "All intervals have one width."
    if not np.allclose(sizes, even):
        marks.append(
            Line(point.mesh[[0, -1]], [even] * 2, f"the first {first}", GREY, 1.5, "dashed")
        )
        caption = (
            "Intervals are split where the estimated error is large, and merged where it is small."
            f" The narrowest is at t = {rounded(point.mesh[np.argmin(sizes)], 3)}."
        )
    return [Plot("widths", scene.over_time("Mesh", "interval width", caption, log_y=True), marks)]


def levels(scene: Scene) -> list[Plot]:
    """How often each interval was halved, over (t, μ)."""
    finest, first = len(_LEVEL_COLOURS) - 1, _first_intervals(scene)
    strips: dict[int, list[tuple[float, ...]]] = {}
    for point, upper, lower in rows(scene) if scene.has_path else ():
        found = np.clip(_halvings(point, first), 0, finest).astype(int)
        for level in np.unique(found):
            runs = zip(*stretches(point.mesh, found == level))
            strips.setdefault(level, []).extend((*run, -lower, -upper) for run in runs)
    if len(strips) < 2:
        return []
    marks: list[Mark] = []
    for level, boxes in strips.items():
        left, right, bottom, top = np.array(boxes).T
        marks.append(
            Boxes(left, right, bottom, top, "", _LEVEL_COLOURS[level], 1, f"level {level}")
        )
    if scene.point is not scene.last:
        height = -row_of(scene, scene.point.mu)
        marks.append(Line(scene.point.mesh[[0, -1]], [height] * 2, "on show", INK, 1.5))
    axes = scene.over_time(
        "Mesh levels",
        "μ",
        "A row for each point of the path. Each level halves the intervals of the first mesh.",
        y_ticks={-place: text for place, text in mu_ticks(scene, 4).items()},
        ramp=Ramp("level", "≤ 0", f"≥ {finest}", _LEVEL_COLOURS),
    )
    return [Plot("mesh", axes, marks)]


def _first_intervals(scene: Scene) -> int:
    return (scene.steps[0] if scene.steps else scene.point.step).intervals


def _halvings(point: ODEIterate, first: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.round(-np.log2(first * np.diff(point.mesh) / np.ptp(point.mesh))))


def _by_step(steps: Sequence[Step], field: str) -> tuple[list[int], list[float]]:
    return [step.number for step in steps], [getattr(step, field) for step in steps]
