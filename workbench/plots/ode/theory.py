"""The theory's claims beside what is measured, and whether it covers the problem at all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.display import counted, rounded
from workbench.ode.iterate import ODEIterate
from workbench.ode.results.arcs import Arc
from workbench.plots.colours import BLUE, GREY, INK, ORANGE
from workbench.plots.drawing import Axes, Dots, Line, Mark, Plot, extent
from workbench.plots.ode.curves import grid_of, polynomials, state_polynomials
from workbench.plots.ode.scene import Scene, scene_of, spread

_ROOT = 0.45  # a fitted exponent that counts as that of √μ


def obstacle(arcs: Sequence[Arc], controls: Sequence[str]) -> str:
    """Why Weiser's theorems do not cover a solution with these arcs. Empty if none is seen."""
    if any(arc.name not in controls for arc in arcs):
        return "a state is at its limit"
    if any(arc.kind == "singular" for arc in arcs):
        return "the control is singular"
    for name in controls:
        kinds = [arc.kind for arc in arcs if arc.name == name]
        if ("bound", "bound") in zip(kinds, kinds[1:]):
            return "the control is bang-bang"
    return ""


def distance(scene: Scene) -> list[Plot]:
    """The path's distance from its end, on one fine mesh: between two, their errors would show."""
    if (fine := scene.findings.get("fine_path")) is None or not fine.success:
        return []
    own = scene_of(fine)
    # The last point stands in for μ = 0, which it can only for points well before it.
    points = [point for point in spread(own.path[:-1]) if point.mu > 30 * own.last.mu]
    mu, gaps = np.array([point.mu for point in points]), distances(points, own.last)
    if len(mu) < 3 or not (gaps > 0).all():
        return []
    lower = slice(min(len(mu) // 3, len(mu) - 3), None)
    exponent = np.polyfit(np.log(mu[lower]), np.log(gaps[lower]), 1)[0]
    marks: list[Mark] = [
        Line(mu, gaps, f"fitted exponent {exponent:.2f}", GREY, 1.2, hint="distance"),
        *(Dots([p.mu], [gap], "", own.colour(p), 7) for p, gap in zip(points, gaps)),
        Line(mu, (gaps / np.sqrt(mu)).max() * np.sqrt(mu), "√μ", INK, 1.5, "dashed"),
    ]
    caption = f"Of states and controls, on {counted(fine.intervals, 'fixed interval')}. "
    if cause := _obstacle(scene):
        caption += f"The theory's √μ does not apply here, since {cause}."
    elif exponent >= _ROOT:
        caption += "It falls at least like √μ, as Weiser's Theorem 3.9 says."
    else:
        caption += "It is slower than the theory's √μ, which needs a smaller μ or more curvature."
    axes = Axes("Distance to the limit", "μ", "relative L²", caption, log_x=True, log_y=True)
    return [Plot("distance", axes, marks)]


def distances(points: Sequence[ODEIterate], limit: ODEIterate) -> np.ndarray:
    """The root mean square over time of the change in each unknown, over its largest value."""
    grid = grid_of(limit)

    def unknowns(point: ODEIterate) -> np.ndarray:
        own = grid_of(point)
        series = state_polynomials(own, point, grid.tau), polynomials(own, point.controls, grid.tau)
        return np.array([values for family in series for values in family.values()])

    final = unknowns(limit)
    sizes = np.abs(final).max(axis=1, keepdims=True)
    sizes = np.maximum(sizes, 1e-8 * sizes.max() or 1.0)
    squares = [(((unknowns(point) - final) / sizes) ** 2).sum(axis=0) for point in points]
    return np.sqrt([own @ grid.weights for own in squares])


def inverse(scene: Scene) -> list[Plot]:
    if (theory := scene.findings.get("theory")) is None:
        return []
    marks: list[Mark] = [
        Line(theory.mu, theory.unsplit, "bound, no split", ORANGE),
        Line(theory.mu, theory.split, "bound, split", BLUE),
        Line(theory.mu, theory.inverse, "true norm", INK, dash="dashed"),
    ]
    unsplit, split = (rounded(own[-1] / own[0], 2) for own in (theory.unsplit, theory.split))
    caption = (
        f"As μ falls, the bound changes by a factor of {unsplit} with every η eliminated "
        f"(Theorem 3.3), and of {split} with the nearly active ones kept. "
    )
    if cause := _obstacle(scene):
        caption += f"Theorem 3.8, which bounds the latter, does not apply: {cause}."
    else:
        caption += "Theorem 3.8 bounds the latter, given enough curvature."
    title = "Inverse of the Newton operator"
    axes = Axes(title, "scaled μ", "norm, L² to L²", caption, log_x=True, log_y=True)
    return [Plot("inverse", axes, marks)]


def inf_sup(scene: Scene) -> list[Plot]:
    if (theory := scene.findings.get("theory")) is None:
        return []
    caption = "Of the dynamics and the nearly active limits, at a scaled μ of 1e-4. "
    lost = theory.inf_sup < 1e-8
    if lost.all():
        caption += "It is zero for every ρ: these limits and the dynamics are not independent."
    elif lost.any():
        caption += (
            f"From ρ = {rounded(theory.rho[lost][0], 1)}, so many count as active that it is zero "
            "(Weiser and Deuflhard, Remark 2.10)."
        )
    else:
        caption += "It stays positive for every ρ that is shown."
    marks: list[Mark] = [
        extent(theory.rho[:1], [0]),
        Line(theory.rho, theory.inf_sup, "inf-sup constant"),
    ]
    axes = Axes("Inf-sup constant", "scaled ρ", "least singular value", caption, log_x=True)
    return [Plot("inf_sup", axes, marks)]


def boldest(scene: Scene) -> list[Plot]:
    theory = scene.findings.get("theory")
    if theory is None or np.isnan(theory.sigma).all():
        return []
    data = theory.meshes, theory.sigma
    caption = (
        "The smallest σ with which the short-step method contracts down to a scaled μ of 1e-5. "
    )
    if cause := _obstacle(scene):
        caption += f"No theorem keeps it from 1 on finer meshes, since {cause}."
    else:
        caption += "In theory it stays below 1, however fine the mesh."
    caption += " Where a dot is missing, no σ up to 0.9 does." * bool(np.isnan(theory.sigma).any())
    marks: list[Mark] = [
        extent(theory.meshes[[0, -1]], [0, 1]),
        Line(*data, "smallest σ"),
        Dots(*data),
    ]
    axes = Axes("Boldest σ that keeps to the path", "mesh intervals", "σ", caption, log_x=True)
    return [Plot("boldest", axes, marks)]


def _obstacle(scene: Scene) -> str:
    return obstacle(scene.findings.get("arcs", ()), list(scene.last.controls))
