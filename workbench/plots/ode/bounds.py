"""The limits on a panel's variables, drawn where the curves come near them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from workbench.model.formulas.formula import Formula
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Phase, Variable
from workbench.ode.formulas.equations import limits_of
from workbench.ode.iterate import ODEIterate
from workbench.plots.colours import AMBER, GREY
from workbench.plots.drawing import Line, Mark, joined, thinned
from workbench.plots.ode.panels import Range
from workbench.plots.ode.scene import Scene, cell_edges, stretches, typeset

_NEAR = 0.25  # of a panel's height: a limit further from its curve would only squeeze the others


def bound_marks(scene: Scene, tints: Mapping[Variable, str], span: Range) -> list[Mark]:
    """Each near limit as a dashed line, thickened where it is nearly active."""
    point, final = scene.point, scene.curves(scene.last)
    reach = _NEAR * (np.ptp(span) or np.abs(span).max() or 1.0)
    active, edges = point.nearly_active(scene.rho), cell_edges(point)
    lines: list[Mark] = []
    pressed = []
    for variable, tint in tints.items():
        curve = {**final.states, **final.controls}[variable.name]
        for (label, limit), phases in _limits(scene.problem, variable).items():
            gaps = np.abs(_level(scene, limit, final.t, scene.last.parameters) - curve)
            gap = gaps[_during(scene.last, phases, final.t)].min(initial=np.inf)
            if not (gap <= reach or scene.all_limits):
                continue
            straight = "t" not in limit.names and len(phases) >= len(point.phases)
            t = point.mesh[[0, -1]] if straight else scene.curves(point).t
            level = _level(scene, limit, t, point.parameters)
            for left, right in zip(*stretches(edges, active[label])) if label in active else ():
                own = np.concatenate([[left], t[(left < t) & (t < right)], [right]])
                pressed.append(_inside(scene, own, np.interp(own, t, level), span, reach))
            line = _inside(
                scene, t, np.where(_during(point, phases, t), level, np.nan), span, reach
            )
            handle = _handle(scene.problem, limit)
            lines.append(Line(*line, "", tint, 1.2, "dashed", hint=typeset(label), handle=handle))
    marks: list[Mark] = []
    if pressed:
        marks.append(Line(*joined(pressed), "w ≤ ρ·η", AMBER, 10, alpha=0.35))
    if lines:
        marks += [*lines, Line([], [], "limit", GREY, 1.2, "dashed")]
    return marks


def _limits(problem: ODESnapshot, variable: Variable) -> dict[tuple[str, Formula], list[str]]:
    """The label and the level of each, and the phases in which it holds."""
    found: dict[tuple[str, Formula], list[str]] = {}
    for phase in problem.structure.phases:
        for limit in _limits_in(problem, phase, variable.name):
            found.setdefault(limit, []).append(phase.name)
    return found


def _limits_in(problem: ODESnapshot, phase: Phase, name: str) -> Iterator[tuple[str, Formula]]:
    """Its bounds, and the constraints that hold it against a formula of the time."""
    for variable in (v for v in (*phase.states, *phase.controls) if v.name == name):
        for relation, bound in ((">=", variable.min), ("<=", variable.max)):
            if bound is not None and len(set(limits_of(problem, variable))) > 1:
                yield f"{name} {relation} {bound.text}", bound
    known = {"t", "tf", "pi", *problem.constants, *(p.name for p in problem.structure.parameters)}
    for constraint in phase.path:
        for own, other in (constraint.left, constraint.right), (constraint.right, constraint.left):
            if own.tree.kind == "name" and own.names == {name} and other.names <= known:
                yield constraint.label, other


def _during(point: ODEIterate, phases: list[str], t: np.ndarray) -> np.ndarray:
    spans = [point.phases.get(name, (-np.inf, np.inf)) for name in phases]
    return np.logical_or.reduce([(start <= t) & (t <= end) for start, end in spans])


def _handle(problem: ODESnapshot, limit: Formula) -> tuple[str, int] | None:
    """For a limit that is a constant, or its negative."""
    negative = limit.tree.kind == "negative"
    node = limit.tree.children[0] if negative else limit.tree
    plain = node.kind == "name" and node.value in problem.constants
    return (node.value, -1 if negative else 1) if plain else None


def _level(
    scene: Scene, limit: Formula, t: np.ndarray, parameters: Mapping[str, float]
) -> np.ndarray:
    names = {
        "t0": t[0],
        **scene.problem.constants,
        "pi": math.pi,
        "t": t,
        "tf": t[-1],
        **parameters,
    }
    with np.errstate(all="ignore"):
        return limit.evaluate(names, scene.problem.numpy_functions) + np.zeros_like(t)


def _inside(
    scene: Scene, t: np.ndarray, level: np.ndarray, span: Range, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """A limit that moves is drawn only while it is near."""
    far = (level < span[0] - reach) | (level > span[1] + reach)
    return thinned(t, level if scene.all_limits else np.where(far, np.nan, level))
