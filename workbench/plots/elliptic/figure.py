"""The figure of an elliptic solution."""

from __future__ import annotations

import holoviews as hv
import holoviews.plotting.bokeh  # noqa: F401  (registers the backend)
import numpy as np

from workbench.elliptic.solution import EllipticSolution
from workbench.plots.colours import BLUE, ORANGE
from workbench.plots.drawing import Plot
from workbench.plots.elliptic.canvas import Canvas, Frame
from workbench.plots.elliptic.control import along_boundary
from workbench.plots.elliptic.steps import saved, step_plots
from workbench.plots.figures import sized_by_frame

_SIZE = {"frame_width": 240, "frame_height": 240, "backend": "bokeh", "hooks": [sized_by_frame]}
_COMPONENTS = 3
_SHARES = np.linspace(0, 1, 7)  # of the horizon, at which a notebook's slider stops


def plot_solution(solution: EllipticSolution, all_limits: bool) -> hv.Layout:
    """The control with its active set, the multipliers, state beside target, and the residuals.

    The limits are always shown. The heat equation gets a slider for the time.
    """
    run = saved(solution)
    if run.canvas.times is None:
        panels = _panels(run.canvas, run.frames[0])
    else:
        moments = {run.canvas.times[own.canvas.moment]: own for own in map(run.at, _SHARES)}
        rows = [_panels(own.canvas, own.frames[0]) for own in moments.values()]
        panels = [hv.HoloMap(dict(zip(moments, column)), kdims="t") for column in zip(*rows)]
    positive = [(step.step, step.residual) for step in solution.steps if step.residual > 0]
    residuals = hv.Curve(positive, "step", "residual")
    panels.append(residuals.opts(title="Convergence", logy=True, color=BLUE, **_SIZE))
    return hv.Layout(panels).cols(2)


def _panels(canvas: Canvas, frame: Frame) -> list:
    def image(values: np.ndarray, title: str) -> hv.Image:
        element = hv.Image(values[::-1], bounds=canvas.bounds, vdims=[title])
        return element.opts(
            title=title + canvas.cut, cmap="viridis", colorbar=True, tools=["hover"], **_SIZE
        )

    if canvas.problem.has_boundary_control:
        name, along = along_boundary(frame.places)
        values = hv.Scatter((along, frame.values[0]), hv.Dimension("along", label=name), "u")
        panels = [values.opts(title="Control on the boundary", color=BLUE, **_SIZE)]
    else:
        name, u = (
            ("u", frame.u[0]) if len(frame.u) == 1 else ("|u|", np.linalg.norm(frame.u, axis=0))
        )
        control = (
            image(u, f"{name}, active set outlined")
            * hv.Path(canvas.arrows(frame)).opts(color="black", backend="bokeh")
            * hv.Path(canvas.outline(frame.active)).opts(
                color=ORANGE, line_width=2, backend="bokeh"
            )
        ).opts(hooks=[sized_by_frame], backend="bokeh")
        panels = [control, image(frame.beta, "β = α + multiplier")]
    if frame.multiplier is not None:
        panels[1:] = [image(frame.multiplier, "Multiplier of the state bound")]
    for index in range(min(len(frame.y), _COMPONENTS)):
        panels.append(image(frame.y[index], f"State, component {index + 1}"))
        panels.append(image(canvas.target[index], f"Target, component {index + 1}"))
    return panels


def solution_plots(solution: EllipticSolution) -> list[Plot]:
    """The view's plots for each of the first components, and at three times if there is time."""
    run, found = saved(solution), dict[str, Plot]()
    for own in map(run.at, (0.25, 0.5, 1.0) if run.reels else (1.0,)):
        for component in range(min(solution.problem.components, _COMPONENTS)):
            found |= {plot.axes.title: plot for plot in step_plots(own, 0, component, None)}
    return list(found.values())
