"""Mesh independence: SQP iterates on several meshes, and steps against mesh size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.display import rounded
from workbench.ode.results.solution import ODESolution
from workbench.plots.colours import BLUE, GREY, INK, colour
from workbench.plots.drawing import Axes, Boxes, Dots, Line, Mark, Plot, Text, extent, thinned
from workbench.plots.ode.scene import scene_of
from workbench.studies.newton_sequences import Sequences, converged, errors_of

_ROUNDING = 1e-12


def iterates(sequences: Sequences, k: int) -> list[Plot]:
    fine = scene_of(sequences.continuous)
    control = fine.problem.structure.controls[0]

    def line(run: ODESolution, label: str, tint: str, dash: str = "solid") -> Line:
        path = run.path or [run.last]
        curves = scene_of(run).curves(path[min(k, len(path) - 1)])
        return Line(*thinned(curves.t, curves.controls[control.name]), label, tint, 1.6, dash)

    every = [point.controls[control.name] for point in sequences.continuous.path or [fine.last]]
    marks: list[Mark] = [
        extent(fine.last.mesh[[0, -1]], [np.min(every), np.max(every)]),
        *(line(run, f"N = {run.intervals}", colour(i)) for i, run in enumerate(sequences.discrete)),
        line(sequences.continuous, "function space", INK, "dashed"),
    ]
    if sequences.converged:
        caption = "Euler meshes of N intervals take almost the k-th Newton step of function space."
    else:
        caption = "Each mesh's k-th iterate, or its last. Not all of them converge."
    return [
        Plot("iterates", fine.over_time(f"The control at k = {k}", control.name, caption), marks)
    ]


def errors(sequences: Sequences, pinned: ODESolution | None) -> list[Plot]:
    found = [sequences.errors(run) for run in sequences.discrete]
    marks: list[Mark] = _by_mesh(sequences, found, 0)
    if pinned is not None and converged(pinned):
        kept = errors_of(pinned)
        marks.append(Line(np.arange(len(kept)), kept, "pinned", GREY, dash="dashed"))
    counts = [run.iterations for run in sequences.discrete]
    if not sequences.converged:
        marks.append(extent([0, 6], [_ROUNDING**0.5] * 2))  # where a run that converges would go
        caption = (
            "The control's distance from the optimum. A curve that ends high up is a lost run."
        )
    elif max(counts) <= 1:  # a linear-quadratic problem: there is no error after the start
        return []
    else:
        caption = "The control's distance from each mesh's optimum."
        caption += " The meshes take the same steps." * (max(counts) - min(counts) <= 1)
    axes = Axes("Error at each step", "step k", "error eₖ", caption, log_y=True, counted=True)
    return [Plot("errors", axes, marks)]


def digits(sequences: Sequences) -> list[Plot]:
    """The same errors on the finest mesh, counted in digits."""
    run = sequences.discrete[-1]
    right = np.maximum(-np.log10(np.maximum(sequences.errors(run), 1e-16)), 0)
    if not converged(run) or len(right) < 2:
        return []
    k = np.arange(len(right))
    marks: list[Mark] = [
        extent([0], [1.12 * right.max()]),
        Boxes(k - 0.35, k + 0.35, 0 * right, right, f"N = {run.intervals}", BLUE),
        *(Text(step, count, f"{count:.1f}", "center") for step, count in enumerate(right)),
    ]
    caption = "The control's correct decimals, −log₁₀ eₖ. Squaring the error doubles them."
    axes = Axes("Correct digits", "step k", "digits", caption, counted=True)
    return [Plot("digits", axes, marks)]


def quotients(sequences: Sequences) -> list[Plot]:
    each = [np.where(e > _ROUNDING, e, np.nan) for e in map(sequences.errors, sequences.discrete)]
    found = [e[1:] / e[:-1] ** 2 for e in each]
    if not sequences.converged or np.isnan(np.concatenate(found)).all():
        return []
    caption = (
        f"On all meshes, each error is at most {rounded(np.nanmax(np.concatenate(found)), 2)} "
        "times the square of the one before."
    )
    axes = Axes("Quadratic convergence", "step k", "eₖ / eₖ₋₁²", caption, log_y=True, counted=True)
    return [Plot("quotients", axes, [extent([1, 2], [0.1, 10]), *_by_mesh(sequences, found, 1)])]


def distance(sequences: Sequences) -> list[Plot]:
    if not sequences.converged:
        return []
    h, found = np.array([1 / run.intervals for run in sequences.discrete]), sequences.distances()
    marks: list[Mark] = [
        Line(h, found[-1] * h / h[-1], "slope 1", GREY, 1.5, "dashed"),
        Line(h, found, f"fitted slope {sequences.slope():.2f}", hint="distance"),
        Dots(h, found),
    ]
    caption = (
        "Discrete against continuous iterates, over all k and t. The theory gives a slope of 1, "
        "for a start near the optimum and fine meshes."
    )
    title = "Distance between the sequences"
    axes = Axes(title, "mesh width h", "largest distance", caption, log_x=True, log_y=True)
    return [Plot("distance", axes, marks)]


def steps(meshes: Sequence[int], counts: Mapping[str, Sequence[float]]) -> list[Plot]:
    marks: list[Mark] = []
    for index, (label, values) in enumerate(counts.items()):
        if not np.isnan(values).all():
            marks.append(Line(meshes, values, label, colour(index)))
            marks.append(Dots(meshes, values, "", colour(index)))
    if "central path" in counts:
        growth = counts["central path"][0] * np.sqrt(np.array(meshes) / meshes[0])
        marks.append(Line(meshes, growth, "√n", GREY, 1.5, "dashed"))
    caption = (
        "SQP on this problem, and the others on theirs. Finite-dimensional theory allows growth "
        "like √n. No theory covers the state constraint."
    )
    title, x = "Steps against mesh size", "intervals, or cells a side"
    return [Plot("steps", Axes(title, x, "Newton steps", caption, log_x=True, log_y=True), marks)]


def _by_mesh(sequences: Sequences, values: Sequence[np.ndarray], first: int) -> list[Mark]:
    marks: list[Mark] = []
    for index, (run, own) in enumerate(zip(sequences.discrete, values)):
        k = first + np.arange(len(own))
        marks += [
            Line(k, own, f"N = {run.intervals}", colour(index)),
            Dots(k, own, "", colour(index)),
        ]
    return marks
