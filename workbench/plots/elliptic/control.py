"""The control of an elliptic problem: where it acts, and which values it takes."""

from __future__ import annotations

import numpy as np

from workbench.plots.colours import BLUE, INK, ORANGE, PINK
from workbench.plots.drawing import Axes, Mark, Plot
from workbench.plots.elliptic.canvas import Canvas, Frame
from workbench.plots.elliptic.maps import dots, field_map, lines


def control_plot(
    canvas: Canvas, frame: Frame, pinned: list[np.ndarray], among: np.ndarray | None
) -> Plot:
    """`pinned` is the outline of another run's active set."""
    problem = canvas.problem
    whole = "the controlled boundary" if problem.has_boundary_control else "the domain"
    whole += " and the time" * bool(problem.time)
    caption = f"The bound is active on {frame.figures.active_area:.0%} of {whole}."
    if problem.has_boundary_control:
        name, along = along_boundary(frame.places)
        axes = Axes(
            f"Control u on the boundary{canvas.cut * bool(problem.time)}", name, "u", caption
        )
        return Plot("control", axes, _split(frame, np.array([along, frame.values[0]])))
    arrows, length = canvas.arrows(frame), np.linalg.norm(frame.u, axis=0)
    marks = [
        lines(arrows, "", INK),
        lines(canvas.outline(frame.active), "active set", ORANGE, 2.5),
        lines(pinned, "pinned", PINK, 2),
        lines(canvas.regions.get("control.region", []), "region", INK, dash="dashed"),
    ]
    if problem.sparsity:
        caption += f" On {np.mean(length[np.isfinite(length)] == 0):.0%} of this map, u = 0."
        marks.append(lines(canvas.outline(length, 1e-3 * np.nanmax(length)), "u ≠ 0", INK, 1.5))
    if arrows:
        caption += f" Arrows give the direction of {'u' if len(frame.u) == 2 else '(u₁, u₂)'}."
    title, values = ("Control u", frame.u[0]) if len(frame.u) == 1 else ("Control |u|", length)
    return field_map("control", title, caption, canvas, values, marks, among)


def along_boundary(places: np.ndarray) -> tuple[str, np.ndarray]:
    """A coordinate that tells the nodes apart, with its name."""
    spans = np.ptp(places, axis=1)
    if spans.min() <= 1e-9 * spans.max():
        return "xyz"[spans.argmax()], places[spans.argmax()]
    x, y = places[:2] - places[:2].mean(axis=1, keepdims=True)
    return "angle about the centre (°)", np.degrees(np.arctan2(y, x))


def values_plot(canvas: Canvas, frame: Frame) -> Plot:
    problem, points, edge = canvas.problem, frame.values, []
    if len(points) == 1 and (problem.box or problem.sparse):
        points, caption = np.array([frame.pulls, points[0]]), "A dot for each node. "
        caption += (
            "At the optimum u is the desired control plus p/α"
            if problem.desired
            else "At the optimum u is p/α"
        )
        caption += ", shrunk towards 0 and" * problem.sparse + " cut off at its bounds."
        axes = Axes("Values of u", "p/α", "u", caption)
    elif problem.box:
        caption = "A dot for each node. Active ones have a component on a bound."
        axes = Axes("Values of u", "u₁", "u₂", caption, to_scale=True)
    elif len(points) == 1:
        points, edge = np.array([frame.places[0], points[0]]), [canvas.ellipse()]
        axes = Axes("Values of u", "x", "u", "A dot for each node. Active ones lie on a bound.")
    else:
        edge = [canvas.ellipse()]
        caption = "A dot for each node. Active ones lie on the ellipse |Bu − b| = 1."
        if len(frame.u) > 2:
            caption = "The first two components, inside the shadow of the ellipsoid |Bu − b| ≤ 1."
        axes = Axes("Values of u", "u₁", "u₂", caption, to_scale=True)
    return Plot("values", axes, [lines(edge, "bound", INK), *_split(frame, points)])


def _split(frame: Frame, points: np.ndarray) -> list[Mark]:
    active = frame.values_active
    return [dots(points[:, ~active], "free", BLUE), dots(points[:, active], "active", ORANGE)]
