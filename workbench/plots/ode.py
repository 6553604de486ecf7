"""The figure of an ODE solution."""

from __future__ import annotations

from dataclasses import replace

import holoviews as hv

from workbench.ode.solution import ODESolution
from workbench.plots import trajectories
from workbench.plots.figures import overlay
from workbench.plots.scene import scene_of


def plot_solution(solution: ODESolution) -> hv.Layout:
    """Controls, states, costates, and the slacks with their multipliers, over time."""
    last = solution.last
    scene = replace(scene_of(solution), path=[last])
    plots = [
        (last.controls, trajectories.CONTROLS, trajectories.controls),
        (last.states, trajectories.STATES, trajectories.states),
        (last.costates, trajectories.COSTATES, trajectories.costates),
        (last.w, trajectories.MULTIPLIERS, trajectories.multipliers),
    ]
    return hv.Layout([overlay(axes, marks(scene)) for some, axes, marks in plots if some]).cols(2)
