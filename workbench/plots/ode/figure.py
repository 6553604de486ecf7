"""The figure of an ODE solution."""

from __future__ import annotations

from dataclasses import replace

import holoviews as hv

from workbench.ode.results.solution import ODESolution
from workbench.plots.drawing import Plot
from workbench.plots.figures import layout
from workbench.plots.fits import fits
from workbench.plots.ode import inequalities, trajectories
from workbench.plots.ode.scene import scene_of
from workbench.plots.scenery import scenery


def plot_solution(solution: ODESolution, all_limits: bool = False) -> hv.Layout:
    return layout(solution_plots(solution, all_limits))


def solution_plots(solution: ODESolution, all_limits: bool = False) -> list[Plot]:
    """Fits, the scene, controls, states, costates, and nearly active limits with multipliers."""
    scene = replace(scene_of(solution).at_end(), all_limits=all_limits)
    families = trajectories.controls, trajectories.states, trajectories.costates
    kinds = fits, scenery, *families, inequalities.lanes, inequalities.multipliers
    return [plot for kind in kinds for plot in kind(scene)]
