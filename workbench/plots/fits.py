"""Measurements: the readings beside the model, what is left between them, and the estimates."""

from __future__ import annotations

import math

import numpy as np

from workbench.display import rounded, table_html
from workbench.model.ode.structure import Measurement
from workbench.plots.colours import GREY, INK, PALETTE, colour
from workbench.plots.drawing import Dots, Line, Mark, Plot, joined, numbered, thinned
from workbench.plots.ode.scene import Scene
from workbench.plots.phases import with_phases
from workbench.plots.scenery import Values

_MOST_PANELS = 8
_MOST_BARS = 100  # more would hide the readings
_MOST_ROWS = 30


def fits(scene: Scene) -> list[Plot]:
    """A panel for each measurement, with the residuals of all after the first."""
    if not (measurements := scene.problem.structure.measurements[:_MOST_PANELS]):
        return []
    plots, misses = [], list[Mark]()
    weighed = all(own.sigma or own.scale for own in measurements)
    with np.errstate(all="ignore"):
        values = Values(scene)
        models = [values.of(own.model) for own in measurements]
    for index, (own, model) in enumerate(zip(measurements, models)):
        order = np.argsort(own.t)
        t, seen, sigma = (
            np.take(column, order) for column in (own.t, own.value, _sigma(scene, own))
        )
        marks: list[Mark] = [Line(*thinned(values.t, model), "model", colour(index))]
        if (own.sigma or own.scale) and len(t) <= _MOST_BARS:
            bars = joined(([a, a], [y - s, y + s]) for a, y, s in zip(t, seen, sigma))
            marks.append(Line(*bars, "± σ", GREY, 1))
        marks.append(Dots(*thinned(t, seen), "readings", INK, 5))
        caption = "The readings, and the model that fits them best." if scene.solved else ""
        axes = scene.over_time(f"Fit: {own.name}", own.name, caption * (not index))
        plots.append(with_phases(scene, Plot(numbered("fit", index), axes, marks)))
        # A reading's time is a break of the mesh, and belongs to the side before a jump.
        fitted = model[np.searchsorted(values.t[:-1], t - 1e-13 * np.abs(values.t).max())]
        label = own.name * (len(measurements) <= len(PALETTE))
        misses.append(
            Dots(*thinned(t, (fitted - seen) / sigma), label, colour(index), 6, hint=own.name)
        )
    caption = "Model minus reading. Noise scatters evenly about 0; a pattern means a wrong model."
    axes = scene.over_time("Residuals", "residual / σ" if weighed else "residual", caption)
    zero = Line(values.t[[0, -1]], [0, 0], "", GREY, 1, "dashed")
    return [plots[0], with_phases(scene, Plot("residuals", axes, [zero, *misses])), *plots[1:]]


def _sigma(scene: Scene, measurement: Measurement) -> np.ndarray:
    scale = scene.problem.number(measurement.scale) if measurement.scale else 1.0
    return scale * np.array(measurement.sigma or [1.0] * len(measurement.t))


def estimates_html(scene: Scene) -> str:
    """Empty until the fit is solved."""
    if scene.solution is None or (fit := scene.solution.fit) is None:
        return ""
    rows = [
        (name, rounded(value, 6), rounded(error, 2) if math.isfinite(error) else "not determined")
        for (name, value), error in zip(fit.estimates.items(), fit.standard_errors.values())
    ]
    table = table_html(("of", "estimate", "standard error"), rows[:_MOST_ROWS])
    freedom = f"{fit.degrees_of_freedom} degrees of freedom"
    return f"{table}<p>χ² = {rounded(fit.chi_square, 4)}, with {freedom}.</p>"
