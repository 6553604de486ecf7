"""Plot data of the windshear problem: the flight through the wind, and the cost along the path."""

from __future__ import annotations

import math

import numpy as np

from workbench.model.ode_spec import ODESnapshot
from workbench.plots.drawing import GREY, INK, PALETTE, Axes, Dots, Line, Mark, joined, thinned
from workbench.plots.scene import Scene

PAPER_EXPONENT = 1.44  # Weiser and Deuflhard's fit of J(μ) − J(0)
_ARROW_SECONDS = 1.0  # a wind of 50 ft/s gets an arrow as long as 50 ft of altitude
_ASPECT = 6.5  # feet of range that are drawn about as long as a foot of altitude

FLIGHT = Axes(
    "Flight through the downburst",
    "range x (ft)",
    "altitude h (ft)",
    "A headwind turns into a downdraught and then a tailwind, which takes the lift away. The pilot "
    "keeps the lowest altitude h_min as high as possible.",
)
CONTROL = Axes(
    "Control",
    "time t",
    "u (rad/s)",
    "u is the rate of the angle of attack. After the last touch of h_min it no longer affects the "
    "cost, and is not unique.",
)
GAP = Axes(
    "Cost along the path",
    "μ",
    "|J(μ) − J(0)| (ft)",
    "J is the lowest altitude at barrier parameter μ. The slope is the exponent; Weiser and "
    f"Deuflhard fit {PAPER_EXPONENT} on their own path and meshes.",
    log_x=True,
    log_y=True,
)


def flight(scene: Scene) -> list[Mark]:
    point = scene.point
    x, h, lowest = point.states["x"], point.states["h"], point.parameters["h_min"]
    earlier = (thinned(p.states["x"], p.states["h"], 150) for p in scene.earlier(8))
    marks: list[Mark] = [
        Line(*_arrows(scene.problem, scene.path[-1].states["h"]), "wind", PALETTE[5], 1.2),
        Line(*joined(earlier), width=1, alpha=0.25),
        Line(*thinned(x, h), "flight path", width=3),
        Line([0, x[-1]], [lowest] * 2, f"h_min = {lowest:.4f} ft", PALETTE[1], 1.5, "dashed"),
    ]
    if scene.pinned is not None:
        kept = scene.pinned.last.states
        marks.append(Line(*thinned(kept["x"], kept["h"]), "pinned", INK, 1.5, "dotted"))
    return marks


def wind(problem: ODESnapshot, x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The horizontal and vertical wind, from the problem's own definitions."""
    names = {**problem.constants, "pi": math.pi, "x": x}
    for name, formula in problem.structure.definitions:
        if formula.names <= names.keys():
            names[name] = formula.evaluate(names, problem.numpy_functions)
    return np.asarray(names["A"]), h * names["B"] / names["h_star"]


def gap(scene: Scene) -> list[Mark]:
    mu, gaps = _gaps(scene)
    marks: list[Mark] = [Dots(mu, gaps, "path points", size=7)]
    if len(mu) > 2:
        slope, offset = np.polyfit(np.log(mu), np.log(gaps), 1)
        fit = np.exp(offset) * mu**slope
        marks.append(Line(mu, fit, f"fit: exponent {slope:.2f}", GREY, 1.5, "dashed"))
    here = mu == scene.point.mu
    return [*marks, Dots(mu[here], gaps[here], colour=PALETTE[1], size=11)]


def _gaps(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    mu, objective = np.array([(point.mu, point.objective) for point in scene.path]).T
    gaps = np.abs(objective - objective[-1])
    # The last point stands in for μ = 0, which it can only for points well before it.
    kept = (mu > 10 * mu[-1]) & (gaps > 0)
    return mu[kept], gaps[kept]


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
