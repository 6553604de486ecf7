"""Plot data of mesh independence: SQP iterates on several meshes, and steps against mesh size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from workbench.ode.solution import ODESolution
from workbench.plots.drawing import GREY, INK, Axes, Dots, Line, Mark, colour, extent
from workbench.studies.newton_sequences import Sequences, controls_of, errors_of

ITERATES = Axes(
    "The k-th control", "time t", "control",
    "Euler meshes of N intervals take almost the k-th step of Newton's method in function space.",
)  # fmt: skip
ERRORS = Axes(
    "Error at each step", "step k", "error eₖ, max norm",
    "The distance from each mesh's last iterate. The curves lie on top of each other.", log_y=True,
)  # fmt: skip
QUOTIENTS = Axes(
    "Quadratic convergence", "step k", "eₖ / eₖ₋₁²",
    "If this stays bounded, the error is squared in each step, with one constant for all meshes.",
    log_y=True,
)  # fmt: skip
DISTANCE = Axes(
    "Distance between the sequences", "mesh width h", "largest distance",
    "Discrete against continuous iterates, over all k and t. The theory gives a slope of 1.",
    log_x=True, log_y=True,
)  # fmt: skip
STEPS = Axes(
    "Steps against mesh size", "intervals, or cells a side", "Newton steps",
    "Function space methods stay level, where finite-dimensional theory allows growth like √n. "
    "No theory covers the state constraint.",
    log_x=True, log_y=True,
)  # fmt: skip


def iterates(sequences: Sequences, k: int) -> list[Mark]:
    def line(run: ODESolution, label: str, shade: str, dash: str = "solid") -> Line:
        controls = controls_of(run)
        return Line(run.last.t, controls[min(k, len(controls) - 1)][:, 0], label, shade, 1.8, dash)

    every = np.array(controls_of(sequences.continuous))[:, :, 0]
    room = extent(sequences.continuous.last.mesh[[0, -1]], [every.min(), every.max()])
    lines = [
        line(run, f"N = {run.intervals}", colour(i)) for i, run in enumerate(sequences.discrete)
    ]
    return [room, *lines, line(sequences.continuous, "function space", INK, "dashed")]


def errors(sequences: Sequences, pinned: ODESolution | None) -> list[Mark]:
    marks = _by_mesh(sequences, [errors_of(run) for run in sequences.discrete], 0)
    if pinned is not None:
        kept = errors_of(pinned)
        marks.append(Line(np.arange(len(kept)), kept, "pinned", GREY, dash="dashed"))
    return marks


def quotients(sequences: Sequences) -> list[Mark]:
    each = [np.where(e > 1e-12, e, np.nan) for e in map(errors_of, sequences.discrete)]
    return [extent([1, 2], [0.1, 10]), *_by_mesh(sequences, [e[1:] / e[:-1] ** 2 for e in each], 1)]


def distance(sequences: Sequences) -> list[Mark]:
    h, found = np.array([1 / run.intervals for run in sequences.discrete]), sequences.distances()
    return [
        Line(h, found[-1] * h / h[-1], "slope 1", GREY, 1.5, "dashed"),
        Line(h, found, f"fitted slope {sequences.slope():.2f}"),
        Dots(h, found),
    ]


def steps(meshes: Sequence[int], counts: Mapping[str, Sequence[float]]) -> list[Mark]:
    marks: list[Mark] = []
    for index, (label, values) in enumerate(counts.items()):
        marks += [
            Line(meshes, values, label, colour(index)),
            Dots(meshes, values, "", colour(index)),
        ]
    if "central path" in counts:
        growth = counts["central path"][0] * np.sqrt(np.array(meshes) / meshes[0])
        marks.append(Line(meshes, growth, "√n", GREY, 1.5, "dashed"))
    return marks


def _by_mesh(sequences: Sequences, values: Sequence[np.ndarray], first: int) -> list[Mark]:
    marks: list[Mark] = []
    for index, (run, own) in enumerate(zip(sequences.discrete, values)):
        k = first + np.arange(len(own))
        marks += [
            Line(k, own, f"N = {run.intervals}", colour(index)),
            Dots(k, own, "", colour(index)),
        ]
    return marks
