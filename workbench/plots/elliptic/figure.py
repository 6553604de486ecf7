"""The figure of an elliptic solution."""

from __future__ import annotations

import holoviews as hv
import holoviews.plotting.bokeh  # noqa: F401  (registers the backend)
import numpy as np

from workbench.elliptic.solution import EllipticSolution
from workbench.plots.colours import BLUE, ORANGE
from workbench.plots.drawing import Plot
from workbench.plots.elliptic.canvas import Canvas
from workbench.plots.elliptic.steps import saved, step_plots
from workbench.plots.figures import sized_by_frame

_SIZE = {"frame_width": 240, "frame_height": 240, "backend": "bokeh", "hooks": [sized_by_frame]}
_COMPONENTS = 3


def plot_solution(solution: EllipticSolution, all_limits: bool) -> hv.Layout:
    """|u| with its direction and the active set, β, state beside target, and the residuals.

    There is only one limit, and it is always shown.
    """
    canvas = Canvas(solution.problem, solution.mesh)
    frame = canvas.frame(solution.last)

    def image(values: np.ndarray, title: str) -> hv.Image:
        element = hv.Image(values[::-1], bounds=canvas.bounds, vdims=[title])
        return element.opts(
            title=title + canvas.cut, cmap="viridis", colorbar=True, tools=["hover"], **_SIZE
        )

    control = (
        image(np.linalg.norm(frame.u, axis=0), "|u|, active set outlined")
        * hv.Path(canvas.arrows(frame)).opts(color="black", backend="bokeh")
        * hv.Path(canvas.outline(frame)).opts(color=ORANGE, line_width=2, backend="bokeh")
    ).opts(hooks=[sized_by_frame], backend="bokeh")
    panels = [control, image(frame.beta, "β = α + multiplier")]
    for index in range(min(len(frame.y), _COMPONENTS)):
        panels.append(image(frame.y[index], f"State, component {index + 1}"))
        panels.append(image(canvas.target[index], f"Target, component {index + 1}"))
    positive = [(step.step, step.residual) for step in solution.steps if step.residual > 0]
    residuals = hv.Curve(positive, "step", "residual")
    panels.append(residuals.opts(title="Convergence", logy=True, color=BLUE, **_SIZE))
    return hv.Layout(panels).cols(2)


def solution_plots(solution: EllipticSolution) -> list[Plot]:
    """The control, its values, β, and each of the first components of the state and the target."""
    run = saved(solution)
    components = range(min(solution.problem.components, _COMPONENTS))
    plots = [plot for component in components for plot in step_plots(run, 0, component, None)]
    return list({plot.axes.title: plot for plot in plots}.values())
