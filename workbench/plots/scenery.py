"""The system in motion, from the formulas of a problem's [scene]."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from workbench.model.formulas.formula import Formula
from workbench.plots.colours import GREY, colour
from workbench.plots.drawing import (
    Axes,
    Body,
    Dots,
    Line,
    Mark,
    Motion,
    Plot,
    extent,
    joined,
    thinned,
)
from workbench.plots.ode.curves import EVEN_SAMPLES
from workbench.plots.ode.scene import Scene

_POSES = 9  # that are drawn faintly, so that a still picture shows the motion
_OUTLINE_POINTS = 121
_CAPTION = "The system over time. Faint: at even steps of time."


def scenery(scene: Scene) -> list[Plot]:
    if (described := scene.problem.scenery) is None:
        return []
    with np.errstate(all="ignore"):
        values, marks, bodies = Values(scene), list[Mark](), list[Body]()
        frames = np.linspace(values.t[0], values.t[-1], EVEN_SAMPLES[True])
        for shape in described.shapes:
            fixed = shape.kind == "outlines"
            x, y = (np.array([values.of(xy[i], fixed) for xy in shape.corners]) for i in (0, 1))
            if fixed:
                marks.append(_outline(x, y, shape.name))
                continue
            tint = colour(len(bodies))
            if shape.kind == "paths":
                marks.append(Line(*thinned(x[0], y[0], 2000), shape.name, tint))
            x, y = (np.array([np.interp(frames, values.t, row) for row in z]).T for z in (x, y))
            bodies.append(body := Body(x, y, shape.name, tint))
            marks += _poses(body, keyed=shape.kind != "paths")
    caption = _CAPTION if scene.solved else "The motion of an iterate, which is no solution."
    axes = Axes("Scene", *described.axes, caption, to_scale=described.to_scale)
    return [Plot("scene", axes, marks, motion=Motion(frames, bodies) if bodies else None)]


class Values:
    """Formulas along the point of the path that is on show."""

    def __init__(self, scene: Scene) -> None:
        curves, self._problem = scene.curves(scene.point), scene.problem
        self.t = t = curves.t
        self._names: dict[str, Any] = {"t": t, "t0": t[0], "tf": t[-1], **scene.problem.constants}
        self._names |= {**scene.point.parameters, **curves.states, **curves.controls}
        self._forms = {
            "initial": lambda inner: self.of(inner)[0],
            "final": lambda inner: self.of(inner)[-1],
            "integral": lambda inner: cumulative_trapezoid(self.of(inner), t, initial=0),
        }
        given, spans = dict(self._names), scene.point.phases
        for phase in reversed(scene.problem.structure.phases):  # an earlier one paints over a later
            names, so_far = dict(given), t <= spans[phase.name][1] if spans else True
            for name, formula in phase.definitions:
                names[name] = formula.evaluate(names, scene.problem.numpy_functions)
            for name in {*dict(phase.definitions), *curves.controls} | (
                self._names.keys() - given.keys()
            ):
                self._names[name] = np.where(
                    so_far, names.get(name, np.nan), self._names.get(name, np.nan)
                )

    def of(self, formula: Formula, fixed: bool = False) -> np.ndarray:
        """Over time. In what is `fixed`, t runs from 0 to 1 along the outline instead."""
        along = np.linspace(0, 1, _OUTLINE_POINTS) if fixed else self.t
        names: Mapping[str, Any] = self._names | {"t": along}
        value = formula.evaluate(names, self._problem.numpy_functions, self._forms)
        return value + np.zeros_like(along)


def _outline(x: np.ndarray, y: np.ndarray, name: str) -> Mark:
    """A row for each corner, which may itself be a curve."""
    points = np.column_stack([x.ravel(), y.ravel()])
    points = points[np.r_[True, (np.diff(points, axis=0) != 0).any(axis=1)]]
    if len(points) == 1:
        return Dots(points[:, 0], points[:, 1], colour=GREY, size=9, hint=name)
    return Line(points[:, 0], points[:, 1], colour=GREY, hint=name)


def _poses(body: Body, keyed: bool) -> list[Mark]:
    x, y = (z[:: (len(z) - 1) // (_POSES - 1)] for z in (body.x, body.y))
    marks: list[Mark] = [extent(body.x.ravel(), body.y.ravel())]
    if x.shape[1] == 1:
        marks.append(Dots(x[:, 0], y[:, 0], body.name * keyed, body.colour, 7, 0.4))
    else:
        marks.append(Line(*joined(zip(x, y)), body.name, body.colour, 2, alpha=0.35))
    return marks
