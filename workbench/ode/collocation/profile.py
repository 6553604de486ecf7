"""Sizes that vary in time, for states that grow by orders of magnitude.

One size for the whole horizon makes the early values of such a state look like zero, and so hides
defects there that decide everything later.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.ode.collocation.layout import Layout
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import Grid

_HEADROOM = 3.0  # a state's size at some time, over the largest value that it has had by then
_STEEP = 1e-2  # one size serves a state whose least share is larger
_DIGITS = 1e-8  # of an edge's value: a distance from it that rounding leaves room for
_LEAST = 1e-30


@dataclass(frozen=True, eq=False)
class Profile:
    """The share of its size that each state has at some times."""

    tau: np.ndarray
    shares: np.ndarray

    def at(self, tau: np.ndarray) -> np.ndarray:
        return np.exp([np.interp(tau, self.tau, np.log(column)) for column in self.shares.T]).T


def profile_of(instance: Instance, trajectory: Trajectory, sizes: np.ndarray) -> Profile | None:
    """The profile of the states' growth, or None if one size serves for each."""
    so_far = _largest_so_far(trajectory.states)
    for state, key, *_ in instance.form.edges:  # there the distance from the edge counts
        order = slice(None, None, 1 if key == "initial" else -1)
        edge = instance.given(key)[state]
        distance = np.abs(trajectory.states[order, state] - edge) + _DIGITS * abs(edge)
        so_far[order, state] = np.minimum(so_far[order, state], _largest_so_far(distance))
    shares = np.clip(_HEADROOM * so_far / sizes[instance.states], _LEAST, 1.0)
    steep = (shares.min(axis=0) < _STEEP) & (so_far.min(axis=0) > 0)
    steep[len(instance.problem.structure.states) :] = False  # an integral acts on nothing
    return Profile(trajectory.grid.state_tau, np.where(steep, shares, 1.0)) if steep.any() else None


def _largest_so_far(values: np.ndarray) -> np.ndarray:
    largest = np.maximum.accumulate(np.abs(values), axis=0)
    largest[0] = largest[1]  # what starts at zero is judged by its first move
    return largest


def shares_of(profile: Profile | None, layout: Layout, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The share of its size for each unknown, and for each row: that of its largest unknown."""
    unknowns, rows = np.ones(len(layout.x_kinds)), np.ones(len(layout.row_kinds))
    if profile:
        unknowns[layout.state_index] = profile.at(grid.state_tau)
        rows[layout.rows] = 0.0
        np.maximum.at(rows, layout.rows, unknowns[layout.columns])
        rows[layout.c][layout.defect_rows] = unknowns[layout.state_index[grid.inner_rows]]
        rows[layout.costs] = 1.0
    return unknowns, rows
