"""One step of a semismooth Newton run: its fields, its active set, and the errors so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.display import rounded
from workbench.elliptic.solution import EllipticSolution
from workbench.plots.colours import BLUE, FIELD_COLOURS, GREEN, GREY, INK, ORANGE, PINK
from workbench.plots.drawing import Axes, Dots, Image, Line, Mark, Plot, Ramp, extent, joined
from workbench.plots.elliptic.canvas import Canvas, Frame

_FLOOR = 1e-13  # relative errors below it are rounding


@dataclass(frozen=True)
class Progress:
    """A run so far. Errors are those of p, relative to the solution on the same mesh."""

    canvas: Canvas
    frames: tuple[Frame, ...] = ()
    errors: tuple[float, ...] = ()
    gradient_errors: tuple[float, ...] = ()


def saved(solution: EllipticSolution) -> Progress:
    """What is left of a run that was saved: its last iterate."""
    canvas = Canvas(solution.problem, solution.mesh)
    return Progress(canvas, (canvas.frame(solution.last),))


def step_plots(run: Progress, index: int, component: int, pinned: Progress | None) -> list[Plot]:
    """Components count from 0."""
    canvas, frame = run.canvas, run.frames[index]
    plots = [
        _control(canvas, frame, pinned),
        *_convergence(run, index, pinned),
        _values(canvas, frame),
    ]
    if changing := [own for own in run.frames if own.entered.size or own.left.size]:
        before = [own for own in changing if own.figures.step <= frame.figures.step]
        plots.append(_changes(canvas, before[-1] if before else changing[0], frame))
    if any(own.figures.active_area for own in run.frames):
        plots.append(_map("beta", "β", "α plus the multiplier of the bound.", canvas, frame.beta))
    which = f", component {component + 1}" * (len(frame.y) > 1)
    for name, field, caption in (
        ("state", frame.y, "The response y to the control: Λy = u."),
        ("target", canvas.target, "The cost is J = ½‖y − target‖² + ½α‖u‖²."),
    ):
        marks = []
        if canvas.problem.operator.type == "lame":
            lines, factor = canvas.plate(field)
            marks = [_lines(lines, f"plate, displacement × {factor:g}", INK)]
        plots.append(_map(name, name.title() + which, caption, canvas, field[component], marks))
    return plots


def _control(canvas: Canvas, frame: Frame, pinned: Progress | None) -> Plot:
    arrows, outline = canvas.arrows(frame), canvas.outline(frame)
    marks: list[Mark] = [
        _lines(arrows, "", INK),
        _lines(outline, "active set" * bool(outline), ORANGE, 2.5),
    ]
    if pinned:
        marks.append(_lines(pinned.canvas.outline(pinned.frames[-1]), "pinned", PINK, 2))
    caption = f"The bound is active on {frame.figures.active_area:.0%} of the domain."
    if arrows:
        caption += f" Arrows give the direction of {'u' if len(frame.u) == 2 else '(u₁, u₂)'}."
    return _map("control", "Control |u|", caption, canvas, np.linalg.norm(frame.u, axis=0), marks)


def _map(
    name: str,
    title: str,
    caption: str,
    canvas: Canvas,
    values: np.ndarray,
    marks: Sequence[Mark] = (),
) -> Plot:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    high = max(high, low + 0.01 * abs(low)) if low else high or 1.0
    ramp = Ramp("", rounded(low, 3), rounded(high, 3), FIELD_COLOURS)
    axes = Axes(title + canvas.cut, "x", "y", caption, to_scale=True, ramp=ramp)
    return Plot(name, axes, [Image(values, canvas.bounds, low, high, title), *marks])


def _values(canvas: Canvas, frame: Frame) -> Plot:
    marks: list[Mark] = [
        _lines([canvas.ellipse()], "bound", INK),
        _dots(frame.values[:, ~frame.values_active], "free", BLUE),
        _dots(frame.values[:, frame.values_active], "active", ORANGE),
    ]
    if len(frame.u) == 1:
        axes = Axes("Values of u", "x", "u", "A dot for each node. Active ones lie on a bound.")
    else:
        caption = "A dot for each node. Active ones lie on the ellipse |Bu − b| = 1."
        if len(frame.u) > 2:
            caption = "The first two components, inside the shadow of the ellipsoid |Bu − b| ≤ 1."
        axes = Axes("Values of u", "u₁", "u₂", caption, to_scale=True)
    return Plot("values", axes, marks)


def _changes(canvas: Canvas, frame: Frame, on_show: Frame) -> Plot:
    marks: list[Mark] = [
        extent(canvas.bounds[::2], canvas.bounds[1::2]),
        _lines(canvas.outline(frame), "active set", GREY),
        _dots(frame.entered, "now active", ORANGE),
        _dots(frame.left, "now free", BLUE),
    ]
    caption = f"The nodes that changed sides at step {frame.figures.step}."
    caption += f" None did at step {on_show.figures.step}." * (frame is not on_show)
    return Plot("changes", Axes("Changed sides", "x", "y", caption, to_scale=True), marks)


def _convergence(run: Progress, index: int, pinned: Progress | None) -> list[Plot]:
    if not np.isfinite(run.errors).any():
        return []
    curves = [("Newton", BLUE, run.errors), ("projected gradient", GREY, run.gradient_errors)]
    curves += [("pinned", GREEN, pinned.errors)] if pinned else []
    ratios = _ratios(run.errors)
    ratios = ratios[np.isfinite(ratios)]
    verdict = "Superlinear means that it falls towards 0"
    if len(ratios) > 1 and ratios[-2:].min() < min(0.1, ratios.max() / 5):
        verdict += ", as Newton's does here."
    else:
        verdict += ", which this run does not show."
    plots = []
    for name, title, y, caption, measure in (
        (
            "errors",
            "Error",
            "‖p − p*‖ / ‖p*‖",
            "p is the adjoint, and p* optimal on this mesh.",
            np.array,
        ),
        ("ratios", "Error ratio", "error / previous", verdict, _ratios),
    ):
        marks: list[Mark] = [
            Line(np.arange(len(errors)), measure(errors), label, colour)
            for label, colour, errors in curves
            if errors
        ]
        marks.append(Dots([index], [measure(run.errors)[index]], colour=BLUE, size=8))
        plots.append(Plot(name, Axes(title, "step", y, caption, log_y=True, counted=True), marks))
    return plots


def _ratios(errors: Sequence[float]) -> np.ndarray:
    values = np.array(errors, dtype=float)
    return values / np.r_[np.nan, np.where(values > _FLOOR, values, np.nan)][: len(values)]


def _lines(lines: Sequence[np.ndarray], label: str, colour: str, width: float = 1.0) -> Line:
    x, y = joined((line[:, 0], line[:, 1]) for line in lines)
    return Line(x, y, label, colour, width)


def _dots(points: np.ndarray, label: str, colour: str, size: float = 3) -> Dots:
    return Dots(points[0], points[1], label, colour, size)
