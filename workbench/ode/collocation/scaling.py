"""Typical sizes of unknowns, constraints and objective, by which the solvers divide them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from workbench.ode.collocation.profile import Profile
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.pointwise import Block

_PLACES = np.array([0.0917, 0.4759, 0.8863])  # not round, where periodic data would vanish
_FITTED = 1e-3  # of the misfit far from the readings: about what a fit leaves
_SOME = 8  # readings of a measurement, which show how large its misfit is
_STIFF = 1e3  # a rate of decay in τ, beyond what a mesh resolves
_STIFFEST = 1e6  # the most by which such a state's defects are scaled down
_LEAST_SHARE = 1e-2  # of a size, for what a trajectory shows to be constant or zero


@dataclass(frozen=True, eq=False)
class Scaling:
    sizes: np.ndarray  # of z
    point_rows: np.ndarray  # the first entry of both is the size of the objective
    end_rows: np.ndarray
    # How much more than its size the objective changes away from the optimum, as with a penalty.
    steepness: float = 1.0
    profile: Profile | None = None

    @property
    def objective(self) -> float:
        return float(self.point_rows[0])

    def stiffness(self, instance: Instance) -> np.ndarray:
        """The size of each state's rate, over the state's own."""
        return self.point_rows[1:][instance.states] / self.sizes[instance.states]

    def steeper(self, factor: float) -> Scaling:
        """The same, with the objective's size divided by `factor`."""
        rows = (np.r_[own[0] / factor, own[1:]] for own in (self.point_rows, self.end_rows))
        point_rows, end_rows = rows
        return replace(
            self, point_rows=point_rows, end_rows=end_rows, steepness=factor * self.steepness
        )


def places(instance: Instance) -> np.ndarray:
    """A few τ in each segment."""
    count = instance.equations.segments
    return (np.arange(count)[:, None] + _PLACES).ravel() / count


def some_readings(data: np.ndarray) -> np.ndarray:
    return data[:: -(-len(data) // _SOME)]


def at_ends(instance: Instance, values: np.ndarray) -> np.ndarray:
    """Values for z, arranged for the ends block."""
    states = values[..., instance.states]
    return np.concatenate(
        [*[states] * 2 * instance.equations.segments, values[..., instance.parameters]], axis=-1
    )


def state_ranges(trajectory: Trajectory, scaling: Scaling) -> np.ndarray:
    """What the states' errors are relative to. A state that hardly moves has part of its size."""
    ranges = np.ptp(np.asfortranarray(trajectory.states), axis=0)
    return np.maximum(ranges, _LEAST_SHARE * scaling.sizes[: len(ranges)])


def observed_sizes(instance: Instance, trajectory: Trajectory, former: np.ndarray) -> np.ndarray:
    """The sizes that a computed trajectory shows, or a hundredth of the former ones."""
    z, weights = trajectory.points(), trajectory.grid.weights
    sizes = 2 * (weights @ np.abs(z - weights @ z))
    sizes[instance.states] = np.ptp(trajectory.states, axis=0)
    others = slice(instance.states.stop, None)
    sizes[others] = np.maximum(sizes, np.minimum(former, weights @ np.abs(z)))[others]
    sizes[instance.times] = former[instance.times]  # a time's distance from 0 says nothing
    sizes[instance.equations.drifts] = former[instance.equations.drifts]
    return np.maximum(sizes, _LEAST_SHARE * former)


def scaling_for(instance: Instance, trajectory: Trajectory, sizes: np.ndarray) -> Scaling:
    """Scale each row by how much it changes when the unknowns move by their sizes."""
    equations, sizes = instance.equations, sizes.copy()
    sizes[equations.drifts] = 0.0
    tau, ends = places(instance), trajectory.ends()
    # At the guess itself a derivative often vanishes, so look to either side as well.
    steps = (
        np.array([0.0, 0.25, -0.25])[:, None, None]
        * np.cos(2.4 * np.arange(len(sizes)) + 0.5)
        * sizes
    )
    margin = np.minimum(1e-3 * sizes, (instance.upper - instance.lower) / 4)
    lower, upper = instance.lower + margin, instance.upper - margin

    def around(tau: np.ndarray) -> np.ndarray:
        return np.clip(trajectory.at(tau) + steps, lower, upper).reshape(-1, len(sizes))

    ends = np.clip(
        ends + at_ends(instance, steps[:, 0]), at_ends(instance, lower), at_ends(instance, upper)
    )
    idle = np.tile(equations.idle.repeat(len(_PLACES), axis=0), (3, 1))
    block, constants = equations.point.block, instance.constants
    values, slopes = block.linearize(around(tau), np.tile(tau, 3), constants)
    values[idle], slopes[idle[:, block.rows]] = np.nan, np.nan
    point = _spread(block, values, slopes, sizes)
    at_the_ends = equations.ends.block.linearize(ends, np.zeros(3), constants)
    end = _spread(equations.ends.block, *at_the_ends, at_ends(instance, sizes))
    for misfit, data in instance.readings:
        some = some_readings(data)
        each = misfit.block.linearize(around(some[:, 0]), np.tile(some, (3, 1)), constants)
        end[0] += _FITTED * len(data) * _spread(misfit.block, *each, sizes)[0]
    point[0] = end[0] = point[0] + end[0]
    point[1 : 1 + equations.states] = sizes[instance.states] * _stiffness(
        block, slopes, equations.states
    )
    point, end = np.where(point > 0, point, 1.0), np.where(end > 0, end, 1.0)
    # A drift is nearly zero, but it is measured like the equality that it is added to.
    sizes[equations.drifts] = point @ equations.point.block.depends[:, equations.drifts]
    return Scaling(sizes, point, end)


def _stiffness(block: Block, slopes: np.ndarray, states: int) -> np.ndarray:
    """A factor on the size of each state's rate, which is 1 unless the state decays very quickly.

    Such a rate is a difference of huge terms. Measured like the others, it would drown them.
    """
    factors, own = np.ones(states), (block.rows == block.columns + 1) & (block.columns < states)
    if ((decays := -slopes[:, own]) > _STIFF).any():
        # The median, since a sample beside the guess can be absurd, as one under the ground is.
        factors[block.columns[own]] = np.median(np.nan_to_num(decays), axis=0) / _STIFF
    return factors.clip(1.0, _STIFFEST)


def _spread(block: Block, values: np.ndarray, slopes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    spread = np.bincount(block.rows, typical(slopes) * sizes[block.columns], values.shape[1])
    spread = spread.astype(float)
    spread[1:] = np.where(spread > 0, spread, typical(values))[1:]
    return spread


def typical(samples: np.ndarray) -> np.ndarray:
    """The mean magnitude of each column, over its finite entries."""
    finite = np.isfinite(samples)
    return np.where(finite, np.abs(samples), 0.0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
