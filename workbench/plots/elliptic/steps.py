"""One step of a semismooth Newton run: its fields, its active set, and the errors so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.elliptic.discretisation.meshing import Resolution
from workbench.elliptic.iterate import EllipticIterate, EllipticStep
from workbench.elliptic.solution import EllipticSolution
from workbench.plots.colours import BLUE, GREEN, GREY, INK, ORANGE
from workbench.plots.drawing import Axes, Dots, Line, Mark, Plot
from workbench.plots.elliptic.canvas import Canvas, Frame, sliced
from workbench.plots.elliptic.control import control_plot, values_plot
from workbench.plots.elliptic.maps import dots, field_map, lines, on_domain
from workbench.plots.elliptic.path import path_plots

_FLOOR = 1e-13  # relative errors below it are rounding


@dataclass(frozen=True)
class Progress:
    """A run so far. Errors are those of p, relative to the solution on the same mesh."""

    canvas: Canvas
    frames: tuple[Frame, ...] = ()
    errors: tuple[float, ...] = ()
    gradient_errors: tuple[float, ...] = ()
    reels: tuple[EllipticIterate, ...] = ()  # of a heat equation, whose frames depend on the time

    @property
    def steps(self) -> list[EllipticStep]:
        return [*self.reels] or [frame.figures for frame in self.frames]

    def plus(self, iterate: EllipticIterate, was_active: np.ndarray | None = None) -> Progress:
        if self.canvas.times is None:
            return replace(self, frames=(*self.frames, self.canvas.frame(iterate, was_active)))
        return replace(self, reels=(*self.reels, self.canvas.reel(iterate)))

    def at(self, share: float) -> Progress:
        """With the frames at this share of the horizon."""
        if self.canvas.times is None:
            return self
        moment = math.floor(share * (len(self.canvas.times) - 1) + 0.5)
        iterates = [sliced(reel, moment) for reel in self.reels]
        before = [None, *(iterate.active for iterate in iterates)]
        frames = tuple(map(self.canvas.frame, iterates, before))
        return replace(self, canvas=self.canvas.at(moment), frames=frames)


def saved(solution: EllipticSolution) -> Progress:
    """What is left of a run that was saved: its last iterate."""
    return Progress(Canvas(solution.problem, Resolution.of(solution.settings))).plus(solution.last)


def step_plots(
    run: Progress, index: int, component: int, pinned: Progress | None, rho: float = 1.0
) -> list[Plot]:
    """The plots that fit the problem. Components count from 0."""
    canvas, frame, problem = run.canvas, run.frames[index], run.canvas.problem
    reel = run.reels[index] if run.reels else None  # colours must keep their meaning in time
    other = pinned.canvas.outline(pinned.frames[-1].active) if pinned else []
    control = control_plot(canvas, frame, other, reel.u if reel else None)
    state, target = (_state(run, index, component, name) for name in ("state", "target"))
    if frame.multiplier is not None:
        plots = [*path_plots(canvas, run.frames, index, rho), control, target]
    elif reel:
        plots = [control, state, target, *_convergence(run, index, pinned)]
    else:
        plots = [control, *_convergence(run, index, pinned)]
    if reel:
        plots.insert(3, _history(canvas, reel))
    plots.append(values_plot(canvas, frame))
    if frame.multiplier is not None:
        return plots
    if problem.has_boundary_control:
        return plots if reel else [control, state, *plots[1:], target]
    if changing := [own for own in run.frames if own.entered.size or own.left.size]:
        before = [own for own in changing if own.figures.step <= frame.figures.step]
        plots.append(_changes(canvas, before[-1] if before else changing[0], frame))
    if any(step.active_area for step in run.steps):
        plots.append(
            field_map("beta", "β", "α plus the multiplier of the bound.", canvas, frame.beta)
        )
    return plots if reel else [*plots, state, target]


def _state(run: Progress, index: int, component: int, name: str) -> Plot:
    """The map of the "state" or the "target"."""
    canvas, frame, problem = run.canvas, run.frames[index], run.canvas.problem
    field, caption = frame.y, "The response y to the control."
    if name == "target":
        field, caption = canvas.target, "The cost grows with ½‖y − target‖²."
    marks: list[Mark] = [
        lines(canvas.regions.get("observation", []), "observed", INK, dash="dashed")
    ]
    if problem.operator.type == "lame":
        grid, factor = canvas.plate(field)
        marks.append(lines(grid, f"plate, displacement × {factor:g}", INK))
    if problem.has_boundary_control and name == "state":
        marks.append(dots(frame.places, "control", ORANGE, 6))
    title = name.title() + f", component {component + 1}" * (len(field) > 1)
    among = np.append(run.reels[index].y, canvas.targets) if run.reels else None
    return field_map(name, title, caption, canvas, field[component], marks, among)


def _history(canvas: Canvas, reel: EllipticIterate) -> Plot:
    assert canvas.times is not None
    distances, now = canvas.distances(reel), [canvas.moment]
    marks: list[Mark] = [
        Line(canvas.times, distances, colour=BLUE, hint="distance"),
        Dots(canvas.times[now], distances[now], colour=BLUE, size=8),
    ]
    caption = "The dot is at the time that the maps show."
    return Plot("history", Axes("Distance from the target", "t", "‖y − target‖", caption), marks)


def _changes(canvas: Canvas, frame: Frame, on_show: Frame) -> Plot:
    marks: list[Mark] = [
        lines(canvas.outline(frame.active), "active set", GREY),
        dots(frame.entered, "now active", ORANGE),
        dots(frame.left, "now free", BLUE),
    ]
    caption = f"The nodes that changed sides at step {frame.figures.step}."
    caption += f" None did at step {on_show.figures.step}." * (frame is not on_show)
    return on_domain("changes", "Changed sides", caption, canvas, marks)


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
