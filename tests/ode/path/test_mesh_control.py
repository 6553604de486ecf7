"""Which meshes follow from given error estimates."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pytest

from workbench.ode.grid import Grid
from workbench.ode.path.goal import Goal
from workbench.ode.path.mesh_control import MeshControl

GRID = Grid.uniform(12)


@dataclass
class PointOnGrid:
    position: SimpleNamespace
    error: float = np.inf
    details: dict = field(default_factory=dict)


def error_in_the_first_interval(at_end):
    errors = np.r_[1e-3, np.full(GRID.intervals - 1, 1e-18)]
    return SimpleNamespace(
        at_end=at_end,
        barrier=1e-7 if at_end else 1e-4,
        mesh_goal=1e-6,
        mesh=errors.sum(),
        objective_mesh_error=errors.sum(),
        summed=errors,
        peak=errors,
        orders=np.full(GRID.intervals, 5),
    )


@pytest.mark.parametrize(
    ("ends", "merged"),
    [([False, False], True), ([False, True], False), ([True, False], False)],
    ids=["on the way", "at the end", "after a retreat from the end"],
)
def test_idle_intervals_merge_only_until_the_end_of_the_path_was_reached(ends, merged):
    control = MeshControl(Goal(1e-6, 0.5, adaptive=True, max_intervals=1000, keep=np.empty(0)))
    here = PointOnGrid(SimpleNamespace(nlp=SimpleNamespace(grid=GRID)))
    for at_end in ends:
        finer = control.finer(*control.estimate(here, error_in_the_first_interval(at_end)))
    assert finer.widths[0] < GRID.widths[0]
    assert np.isin(GRID.breaks, finer.breaks).all() != merged
