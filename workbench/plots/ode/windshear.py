"""The windshear problem: the flight through the wind, and the cost along the path."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from workbench.display import rounded
from workbench.model.ode.snapshot import ODESnapshot
from workbench.plots.colours import GREY, INK, ORANGE, SKY
from workbench.plots.drawing import Axes, Dots, Line, Mark, Plot, extent, thinned
from workbench.plots.ode import trajectories
from workbench.plots.ode.scene import Scene, spread

PAPER_EXPONENT = 1.44  # Weiser and Deuflhard's fit of J(μ) − J(0)
_ARROW_SECONDS = 1.0  # a wind of 50 ft/s gets an arrow as long as 50 ft of altitude
_ASPECT = 6.5  # feet of range that are drawn about as long as a foot of altitude


def flight(scene: Scene) -> list[Plot]:
    states, lowest = scene.curves(scene.point).states, scene.point.parameters["h_min"]
    first, last = scene.path[0], scene.last
    marks: list[Mark] = [extent([0, 0], [first.states["h"].max(), first.parameters["h_min"]])]
    arrows = _arrows(scene.problem, last.states["h"])
    caption = "The pilot keeps the lowest altitude h_min as high as possible."
    if scene.problem.constants["wind"] > 0:
        marks.append(Line(*arrows, "wind", SKY, 1.2))
        caption = f"A headwind turns into a downdraught and then a tailwind. {caption}"
    earlier = spread(scene.path[: scene.index], 6)
    for point in earlier:
        own, hint = scene.curves(point, fine=False).states, f"at μ = {rounded(point.mu, 2)}"
        marks.append(Line(*thinned(own["x"], own["h"], 120), "", scene.colour(point), 1, hint=hint))
    marks += [
        Line(*thinned(states["x"], states["h"]), "flight path", width=3),
        Line([0, states["x"][-1]], [lowest] * 2, f"h_min = {lowest:.4f} ft", ORANGE, 1.5, "dashed"),
    ]
    if scene.pinned is not None:
        kept = scene.pinned.curves(scene.pinned.last).states
        marks.append(Line(*thinned(kept["x"], kept["h"]), "pinned", INK, 1.5, "dotted"))
    title, ramp = "Flight through the downburst", scene.ramp if earlier else None
    return [
        Plot(
            "flight",
            Axes(title, "range x (ft)", "altitude h (ft)", caption, wide=True, ramp=ramp),
            marks,
        )
    ]


def control(scene: Scene) -> list[Plot]:
    (plot,) = trajectories.controls(scene)
    if scene.solved and scene.point is scene.last:
        caption = "After the last touch of h_min, u no longer affects the cost, and is not unique."
        plot = replace(plot, axes=replace(plot.axes, caption=caption))
    return [plot]


def wind(problem: ODESnapshot, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The horizontal and vertical wind, from the problem's own definitions."""
    names = {**problem.constants, "pi": math.pi, "x": x}
    for name, formula in problem.structure.phases[0].definitions:
        if formula.names <= names.keys():
            names[name] = formula.evaluate(names, problem.numpy_functions)
    return np.asarray(names["A"]), h * names["B"] / names["h_star"]


def gap(scene: Scene) -> list[Plot]:
    last = scene.last
    # The last point stands in for μ = 0, which it can only for points well before it.
    points = [p for p in scene.path if p.mu > 10 * last.mu and p.objective != last.objective]
    if not scene.solved or len(points) < 2:
        return []
    mu, gaps = np.array([(p.mu, abs(p.objective - last.objective)) for p in points]).T
    marks: list[Mark] = [
        Dots([m], [own], "", scene.colour(p), 12 if p is scene.point else 7, hint="path point")
        for p, m, own in zip(points, mu, gaps)
    ]
    caption = "J is the lowest altitude at the barrier parameter μ."
    if len(mu) > 2:
        slope, offset = np.polyfit(np.log(mu), np.log(gaps), 1)
        fit = np.exp(offset) * mu**slope
        marks.append(Line(mu, fit, f"fit: exponent {slope:.2f}", GREY, 1.5, "dashed"))
        caption += f" Weiser and Deuflhard fit {PAPER_EXPONENT} on their own path and meshes."
    axes = Axes("Cost along the path", "μ", "|J(μ) − J(0)| (ft)", caption, log_x=True, log_y=True)
    return [Plot("gap", axes, marks)]


def _arrows(problem: ODESnapshot, altitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.clip([altitudes.min() - 40, altitudes.max()], -5000, 5000)
    x, h = (a.ravel() for a in np.meshgrid(np.linspace(0, 8500, 18), np.linspace(low, high, 6)))
    along, up = wind(problem, x, h)
    # As complex numbers in the proportions of the screen, where the barbs are a rotation.
    tail = x / _ASPECT + 1j * h
    shaft = _ARROW_SECONDS * (along + 1j * up)
    tip, barb = tail + shaft, 0.2 * shaft
    barbs, lifted_pen = (tip - barb * (1 + 0.5j), tip, tip - barb * (1 - 0.5j)), np.nan * tip
    strokes = np.column_stack([tail, tip, *barbs, lifted_pen]).ravel()
    return _ASPECT * strokes.real, strokes.imag
