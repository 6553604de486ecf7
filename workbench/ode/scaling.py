"""Typical sizes of unknowns, constraints and objective, read from the problem itself.

Every rule scales with the user's units, so that a change of units leaves the scaled problem alone.
An unknown about which nothing is given gets the size at which it starts to matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.ode.instance import Instance, Trajectory
from workbench.ode.pointwise import Block

_PROBES = 10.0 ** np.arange(-14.0, 14.1, 1.0)
_PLACES = np.array([0.1, 0.5, 0.9])


@dataclass(frozen=True, eq=False)
class Scaling:
    sizes: np.ndarray  # of z
    point_rows: np.ndarray  # the first entry of both is the size of the objective
    end_rows: np.ndarray

    @property
    def objective(self) -> float:
        return float(self.point_rows[0])


def at_ends(instance: Instance, values: np.ndarray) -> np.ndarray:
    """Values for z, arranged for the ends block."""
    states = values[..., instance.states]
    return np.concatenate([states, states, values[..., instance.parameters]], axis=-1)


def guessed_sizes(instance: Instance, guess: Trajectory) -> np.ndarray:
    """The size of each unknown, before anything is solved."""
    states, lower, upper = instance.states, instance.lower, instance.upper
    z, tau = _samples(guess)
    cap = np.where(upper > lower, (upper - lower) / 2, np.inf)
    data = np.vstack([guess.states, instance.given("initial"), instance.given("final")])
    magnitude = np.abs(z).max(axis=0)
    magnitude[states] = np.nanmax(np.abs(data), axis=0)
    travel = np.nanmax(data, axis=0) - np.nanmin(data, axis=0)
    base = instance.values(z, tau)
    limit = np.fmax(*np.nan_to_num(np.abs([lower, upper]), posinf=0.0))
    response = _Response(instance, z, tau, base)
    is_state = np.arange(len(lower)) < states.stop
    boxed = np.where(np.isfinite(cap) & ~is_state, cap, 0.0)

    # A state's size is how far it moves; its distance from zero stands in until that is known.
    sizes = np.zeros(len(lower))
    sizes[states] = np.where(travel > 1e-9 * magnitude[states], travel, 0.0)
    provisional = (sizes == 0) & is_state & (magnitude > 0)
    sizes[provisional] = magnitude[provisional]
    if instance.equations.free_time:
        sizes[-1] = magnitude[-1]
    sizes = np.minimum(sizes, cap)
    rules = (
        lambda: np.maximum(found := response.to_move_states(sizes), (found > 0) * magnitude),
        lambda: response.of_states(sizes),
        lambda: np.where(is_state, 0.0, np.maximum(magnitude, boxed)),
        lambda: response.to_change_rows(),
        lambda: limit,
        lambda: np.arange(len(sizes)) == np.flatnonzero(sizes == 0)[-1],
    )
    while not sizes.all():
        for rule in rules:
            proposed = np.minimum(np.where(sizes > 0, 0.0, rule()), cap)
            if proposed.any():
                sizes += proposed
                break

    # Rates at a guess overstate the motion of a state that swings, so they count only in part.
    for _ in range(2):
        reach = response.of_states(sizes)
        moving = np.minimum(
            reach, np.maximum(np.where(magnitude > 0, magnitude, sizes), reach / 100)
        )
        sizes = np.minimum(
            np.where(provisional & (reach > 0), moving, np.maximum(sizes, moving)), cap
        )
    return sizes


class _Response:
    """How much each row changes when one unknown moves by each of `_PROBES`."""

    def __init__(self, instance: Instance, z: np.ndarray, tau: np.ndarray, base: np.ndarray):
        self._instance, self._z, self._tau, self._base = instance, z, tau, base
        self._rates = slice(1, 1 + instance.states.stop)
        self._changes: dict[int, np.ndarray] = {}

    def _change(self, index: int) -> np.ndarray:
        if index not in self._changes:
            instance = self._instance
            moved = np.tile(self._z, (2, len(_PROBES), 1, 1))
            moved[..., index] += np.multiply.outer([1, -1], _PROBES)[..., None]
            moved = np.clip(moved, instance.lower, instance.upper).reshape(-1, self._z.shape[1])
            values = instance.values(moved, np.tile(self._tau, 2 * len(_PROBES)))
            change = np.abs(values.reshape(2, len(_PROBES), *self._base.shape) - self._base)
            change = np.where(np.isfinite(change), change, 0.0).max(axis=(0, 2))
            self._changes[index] = np.maximum.accumulate(change)
        return self._changes[index]

    def _reach(self, index: int, rows: slice, goals: np.ndarray) -> float:
        """The least move that changes a row by its goal, or half as much as any move does."""
        known = goals > 0
        effect = (self._change(index)[:, rows][:, known] / goals[known]).max(axis=1, initial=0.0)
        if not effect[-1] > 0:
            return 0.0
        goal = min(1.0, effect[-1] / 2)
        above = max(int(np.searchsorted(effect, goal)), 1)
        logs = np.log(np.maximum(effect[above - 1 : above + 1], 1e-300))
        return float(np.exp(np.interp(np.log(goal), logs, np.log(_PROBES[above - 1 : above + 1]))))

    def to_move_states(self, sizes: np.ndarray) -> np.ndarray:
        states = sizes[self._instance.states]
        goals = np.where(states > 0, np.maximum(states, _typical(self._base[:, self._rates])), 0.0)
        return np.array(
            [0.0 if s else self._reach(i, self._rates, goals) for i, s in enumerate(sizes)]
        )

    def to_change_rows(self) -> np.ndarray:
        goals = _typical(self._base)
        return np.array([self._reach(i, slice(None), goals) for i in range(self._z.shape[1])])

    def of_states(self, sizes: np.ndarray) -> np.ndarray:
        """How far the states move, at the guess and when the other unknowns move by their sizes."""
        instance, count = self._instance, len(sizes)
        steps = np.multiply.outer([0.5, -0.5], np.diag(sizes))[:, :, None]
        moved = np.clip(self._z + steps, instance.lower, instance.upper).reshape(-1, count)
        values = instance.values(moved, np.tile(self._tau, 2 * count))
        change = (values.reshape(2, count, *self._base.shape) - self._base)[..., self._rates]
        change = _typical(change.transpose(0, 2, 1, 3).reshape(-1, count, change.shape[-1]))
        own = np.diagonal(change).copy()
        drive = _typical(self._base[:, self._rates]) + change.sum(axis=0) - own
        # A state that decays quickly follows its drive only that far.
        decay = np.divide(own, sizes[instance.states], out=0 * own, where=own > 0)
        return np.pad(drive / np.maximum(1.0, decay), (0, count - len(own)))


def observed_sizes(instance: Instance, trajectory: Trajectory, former: np.ndarray) -> np.ndarray:
    """The sizes that a computed trajectory shows; the former ones where it shows none."""
    z, weights = trajectory.points(), trajectory.grid.weights
    sizes = 2 * (weights @ np.abs(z - weights @ z))
    sizes[instance.states] = np.ptp(trajectory.states, axis=0)
    others = slice(instance.states.stop, None)
    sizes[others] = np.maximum(sizes, np.minimum(former, weights @ np.abs(z)))[others]
    return np.maximum(sizes, 1e-2 * former)


def scaling_for(instance: Instance, trajectory: Trajectory, sizes: np.ndarray) -> Scaling:
    """Scale each row by how much it changes when the unknowns move by their sizes."""
    equations = instance.equations
    (z, tau), ends = _samples(trajectory), trajectory.ends()
    # At the guess itself a derivative often vanishes, so look to either side as well.
    steps = np.array([0.0, 0.25, -0.25])[:, None, None] * np.cos(2.4 * np.arange(len(sizes)) + 0.5) * sizes
    margin = np.minimum(1e-3 * sizes, (instance.upper - instance.lower) / 4)
    lower, upper = instance.lower + margin, instance.upper - margin
    z, tau = np.clip(z + steps, lower, upper).reshape(-1, len(sizes)), np.tile(tau, 3)
    ends = np.clip(ends + at_ends(instance, steps[:, 0]), at_ends(instance, lower), at_ends(instance, upper))
    point = _spread(instance, equations.point.block, z, tau, sizes)
    end = _spread(instance, equations.ends.block, ends, np.zeros(3), at_ends(instance, sizes))
    point[0] = end[0] = point[0] + end[0]
    point[1 : 1 + equations.states] = sizes[instance.states]
    return Scaling(sizes, np.where(point > 0, point, 1.0), np.where(end > 0, end, 1.0))


def _spread(
    instance: Instance, block: Block, z: np.ndarray, tau: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    values, slopes = block.linearize(z, tau, instance.constants)
    spread = np.bincount(block.rows, _typical(slopes) * sizes[block.columns], values.shape[1])
    spread = spread.astype(float)
    spread[1:] = np.where(spread > 0, spread, _typical(values))[1:]
    return spread


def _samples(trajectory: Trajectory) -> tuple[np.ndarray, np.ndarray]:
    return trajectory.at(_PLACES), _PLACES


def _typical(samples: np.ndarray) -> np.ndarray:
    """The mean magnitude of each column, over its finite entries."""
    finite = np.isfinite(samples)
    return np.where(finite, np.abs(samples), 0.0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
