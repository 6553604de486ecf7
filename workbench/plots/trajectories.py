"""Plot data over time: controls, states, costates, multipliers, and the checks of an answer."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from workbench.ode.iterate import ODEIterate
from workbench.plots.drawing import (
    GREY,
    INK,
    Axes,
    Line,
    Mark,
    Shade,
    colour,
    extent,
    joined,
    thinned,
)
from workbench.plots.scene import Scene, cell_edges, span, stretches

MOST_SERIES = 12  # in one plot
_FADED, _FADED_POINTS = 8, 150
_DWARFED = 30  # a series this many times larger than another would flatten it
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

NO_INEQUALITIES = Line([], [], "none: the problem has no inequalities", GREY, alpha=0.0)

CONTROLS = Axes(
    "Controls",
    "time t",
    "control",
    "Faded: earlier points of the path. As the barrier parameter μ falls, the control nears its "
    "bounds.",
)
STATES = Axes(
    "States",
    "time t",
    "state",
    "The states integrate the control, so they settle sooner along the path than it does.",
)
ANSWER_CONTROLS = replace(CONTROLS, caption="The optimal control, with any bounds that are near.")
ANSWER_STATES = replace(STATES, caption="The trajectory that the control produces.")
COSTATES = Axes(
    "Costates",
    "time t",
    "costate λ",
    "λ is the price of each state. It jumps where a state constraint has a Dirac multiplier.",
)
MULTIPLIERS = Axes(
    "Multipliers",
    "time t",
    "w and η",
    "The slack w is the room left in a constraint, and η is its multiplier. Shaded: the nearly "
    "active set, where w ≤ ρ·η.",
    log_y=True,
)
HAMILTONIAN = Axes(
    "Hamiltonian",
    "time t",
    "H",
    "H = running cost + λᵀf is constant at an optimum, unless the data depend on t. Mind the "
    "scale: the axis magnifies what error is left.",
)
REPLAY = Axes(
    "Replay",
    "time t",
    "state",
    "The control, fed to an independent integrator. The dashes should lie on the wide curves.",
)


def controls(scene: Scene) -> list[Mark]:
    return _family(scene, "controls")


def states(scene: Scene) -> list[Mark]:
    return _family(scene, "states")


def costates(scene: Scene) -> list[Mark]:
    return _family(scene, "costates")


def answer(plot: Callable[[Scene], list[Mark]]) -> Callable[[Scene], list[Mark]]:
    """The same plot for the end of the path alone."""
    return lambda scene: plot(replace(scene, path=scene.path[-1:], index=-1))


def multipliers(scene: Scene) -> list[Mark]:
    point = scene.point
    marks: list[Mark] = []
    active, edges = point.nearly_active(scene.rho), cell_edges(point)
    for index, label in enumerate(list(point.w)[:MOST_SERIES]):
        tint = colour(index)
        marks += [
            Shade(*stretches(edges, active[label]), colour=tint),
            Line(*thinned(point.t, point.w[label]), label, tint),
            Line(*thinned(point.t, point.eta[label]), colour=tint, dash="dashed", width=1.5),
        ]
    keys = [Line([], [], "w", INK), Line([], [], "η", INK, dash="dashed")]
    room = extent([point.mesh[0]] * 4, np.append(span(scene.path, "w"), span(scene.path, "eta")))
    return [*keys, *marks, room] if marks else [NO_INEQUALITIES]


def hamiltonian(scene: Scene) -> list[Mark]:
    if scene.solution is None or not scene.solution.success:
        return []
    t = scene.solution.last.t
    return [Line(*thinned(t, scene.solution.hamiltonian(t)), "H")]


def replay(scene: Scene) -> list[Mark]:
    if scene.replay is None:
        return []
    last, played = scene.path[-1], scene.replay
    powers = _powers(last.states)
    marks: list[Mark] = []
    for index, (name, power) in enumerate(powers.items()):
        t, values = _curve(last, "states", name)
        marks.append(
            Line(t, values / 10.0**power, _label(name, power), colour(index), 5, alpha=0.5)
        )
    curves = (thinned(played.t, played.states[n] / 10.0**power) for n, power in powers.items())
    return [*marks, Line(*joined(curves), "replayed", INK, 1.2, "dashed")]


def _family(scene: Scene, family: str) -> list[Mark]:
    point, earlier = scene.point, scene.earlier(_FADED)
    variables = {v.name: v for v in getattr(scene.problem.structure, family, ())}
    marks: list[Mark] = []
    bounds, pinned = [], []
    for index, (name, power) in enumerate(_powers(getattr(scene.path[-1], family)).items()):
        unit, tint = 10.0**power, colour(index)
        if earlier:
            t, values = joined(_curve(before, family, name, _FADED_POINTS) for before in earlier)
            marks.append(Line(t, values / unit, colour=tint, width=1, alpha=0.25))
        t, values = _curve(point, family, name)
        marks.append(Line(t, values / unit, _label(name, power), tint, 2.2))
        limits = (variables[name].min, variables[name].max) if name in variables else ()
        reach = 3 * max(np.abs(values).max(), np.finfo(float).tiny)
        for level in (scene.problem.number(limit) for limit in limits if limit):
            if abs(level) <= reach:  # a distant bound would flatten the curve
                bounds.append((point.mesh[[0, -1]], [level / unit] * 2))
        if scene.pinned is not None and name in getattr(scene.pinned.last, family):
            t, values = _curve(scene.pinned.last, family, name)
            pinned.append((t, values / unit))
    if bounds:
        marks.append(Line(*joined(bounds), "bounds", GREY, 1.2, "dashed"))
    if pinned:
        marks.append(Line(*joined(pinned), "pinned", INK, 1.5, "dotted"))
    return marks


def _curve(point: ODEIterate, family: str, name: str, *most: int) -> tuple[np.ndarray, np.ndarray]:
    t, values = point.t, getattr(point, family)[name]
    if family == "states" and t[0] > point.mesh[0]:
        t, values = np.append(point.mesh[0], t), np.append(point.initial[name], values)
    return thinned(t, values, *most)


def _powers(series: Mapping[str, np.ndarray]) -> dict[str, int]:
    """The power of ten by which to divide each series, so that all can share one axis."""
    sizes = {name: float(np.abs(series[name]).max()) for name in list(series)[:MOST_SERIES]}
    largest = max(filter(math.isfinite, sizes.values()), default=0.0)
    # What is smaller than this is rounding, and must not be blown up.
    real = {name: size for name, size in sizes.items() if 1e-8 * largest < size < math.inf}
    if not real or largest <= _DWARFED * min(real.values()):
        return dict.fromkeys(sizes, 0)
    return {name: math.floor(math.log10(real.get(name, 1.0))) for name in sizes}


def _label(name: str, power: int) -> str:
    return f"{name} / 10{str(power).translate(_SUPERSCRIPTS)}" if power else name
