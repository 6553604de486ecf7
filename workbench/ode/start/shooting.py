"""Guesses that obey the dynamics: the states that given or random controls produce."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from workbench.ode.collocation.scaling import scaling_for
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.matching import consistent
from workbench.ode.formulas.pointwise import Block, tabulate
from workbench.ode.grid import Grid
from workbench.ode.start.probing import guessed_sizes

_STEPS, _LEAST_STEPS = 200, 10  # in all, and in a segment; a guess need not be accurate
# Shares of a segment's first step, which grow threefold: a fast state settles within it.
_LAYER = np.diff(3.0 ** np.arange(-14, 1), prepend=0.0)
_SHOTS = 48  # simulated together, at little more than the cost of one
_SPREAD = 10.0  # a factor either way on the size of a parameter
_MOST_CYCLES = 8  # half waves over the horizon; a first mesh resolves no more


def _times(instance: Instance) -> np.ndarray:
    """The τ of the simulation's steps, with a row for each segment."""
    count = instance.equations.segments
    nodes = np.linspace(0.0, 1.0, max(_STEPS // count, _LEAST_STEPS) + 1)
    return instance.inside(Grid.uniform(1, segments=count), nodes).reshape(count, -1)


def simulated(instance: Instance, plain: Trajectory) -> Trajectory:
    """The guess with the states that its controls produce."""
    return _on_grid(
        instance, plain, _integrated(instance, plain.at(_times(instance).ravel())[None])[0]
    )


def best_shot(instance: Instance, plain: Trajectory) -> Trajectory:
    """Of extreme, constant and waving controls, the one that comes closest to the constraints.

    In a fit, the parameters vary too, and the readings count.
    """
    sizes, controls = guessed_sizes(instance, plain), instance.controls
    random, tau = np.random.default_rng(0), _times(instance).ravel()
    level, swing, pace, phase = random.uniform(-1, 1, (4, _SHOTS, 1, len(sizes[controls])))
    swing[: _SHOTS // 4] = 0.0
    level[0], level[1] = -1.0, 1.0
    cycles = _MOST_CYCLES ** np.abs(pace) / 2 * tau[:, None] + phase
    shape = np.clip(level * (1 - np.abs(swing)) + swing * np.sin(2 * np.pi * cycles), -1, 1)
    z = np.repeat(plain.at(tau)[None], _SHOTS, axis=0)
    lower, upper = instance.box_at(tau, controls)
    low = np.where(np.isfinite(lower), lower, z[..., controls] - 3 * sizes[controls])
    high = np.where(np.isfinite(upper), upper, z[..., controls] + 3 * sizes[controls])
    z[..., controls] = low + (high - low) * (1 + shape) / 2
    if instance.readings:
        own = slice(instance.parameters.start, instance.clock.start)
        shape = _SHOTS, 1, len(sizes[own])
        signs = np.where(instance.lower[own] >= 0, 1, random.choice([-1, 1], shape))
        drawn = signs * sizes[own] * _SPREAD ** random.uniform(-1, 1, shape)
        z[..., own] = drawn.clip(instance.lower[own], instance.upper[own])
    z = _integrated(instance, z, within_bounds=False)

    scaling, equations = scaling_for(instance, plain, sizes), instance.equations
    along = instance.values(z.reshape(-1, len(sizes)), np.tile(tau, _SHOTS)) / scaling.point_rows
    along[:, 1 : 1 + equations.states] = 0.0
    nodes = z.reshape(_SHOTS, equations.segments, -1, len(sizes))[:, :, [0, -1], instance.states]
    ends = [nodes.reshape(_SHOTS, -1), z[:, 0, instance.parameters]]
    misses = _miss(equations.point.block, along).reshape(_SHOTS, -1).mean(axis=1)
    misses += _miss(equations.ends.block, instance.end_values(np.hstack(ends)) / scaling.end_rows)
    for misfit, data in instance.readings:
        some = data[:: -(-len(data) // _STEPS)]
        at = z[:, np.searchsorted(tau[:-1], some[:, 0])].reshape(-1, len(sizes))
        costs = tabulate(misfit.block.values, at, np.tile(some, (_SHOTS, 1)), instance.constants)[0]
        misses += len(data) * costs.reshape(_SHOTS, -1).mean(axis=1) / scaling.objective
    best = z[np.nan_to_num(misses, nan=np.inf).argmin()]
    return _on_grid(instance, plain, np.clip(best, *instance.box_at(tau)))


def _miss(block: Block, rows: np.ndarray) -> np.ndarray:
    unequal = np.minimum(rows[:, block.inequalities], 0.0)
    return np.abs(rows[:, block.equalities]).sum(axis=1) - unequal.sum(axis=1)


def _integrated(instance: Instance, z: np.ndarray, within_bounds: bool = True) -> np.ndarray:
    """Fill in the states of z, given as (shot, time, entry)."""
    count, times = instance.equations.states, _times(instance)
    for index, step in enumerate(np.diff(times.ravel())):
        now, tau = z[:, index], np.full(len(z), times.flat[index])
        knot, within = divmod(index + 1, times.shape[1])
        if not within:
            after = instance.jumped(knot, now[:, :count], now[:, instance.parameters])
            z[:, index + 1, :count] = np.where(np.isfinite(after), after, now[:, :count])
            continue
        if algebraic := instance.algebraic:
            now[:] = consistent(instance, now, tau, algebraic)
            z[:, index + 1, algebraic] = now[:, algebraic]
        box = instance.box(np.array([knot])) if within_bounds else (-np.inf, np.inf)
        for share in _LAYER if within == 1 else (1.0,):
            now = _stepped(instance, now, tau, share * step, *box)
        z[:, index + 1, :count] = now[:, :count]
    return z


def _stepped(
    instance: Instance, z: np.ndarray, tau: np.ndarray, step: float, lower: Any, upper: Any
) -> np.ndarray:
    """By Rosenbrock's step with a complex coefficient: of second order, and it damps stiff modes.

    States that would run wild or leave the formulas' domain stay as they are.
    """
    block, count = instance.equations.point.block, instance.equations.states
    values, slopes = block.linearize(z, tau, instance.constants)
    own = (block.rows >= 1) & (block.rows <= count) & (block.columns < count)
    jacobian = np.zeros((len(z), count, count))
    jacobian[:, block.rows[own] - 1, block.columns[own]] = np.nan_to_num(slopes[:, own])
    ahead, matrix = z.copy(), np.eye(count) / step - (0.5 + 0.5j) * jacobian
    with suppress(np.linalg.LinAlgError):
        ahead[:, :count] += np.linalg.solve(matrix, values[:, 1 : 1 + count, None])[..., 0].real
    ahead = ahead.clip(lower, upper)
    tame = np.isfinite(instance.values(ahead, tau) ** 8).all(axis=1, keepdims=True)
    return np.where(tame, ahead, z)


def _on_grid(instance: Instance, plain: Trajectory, z: np.ndarray) -> Trajectory:
    grid, times = plain.grid, _times(instance).ravel()

    def sampled(group: slice, tau: np.ndarray) -> np.ndarray:
        columns = [np.interp(tau, times, column) for column in z.T[group]]
        return np.reshape(columns, (-1, len(tau))).T

    state_tau = grid.state_tau.copy()
    state_tau[grid.end_rows] = _times(instance)[:, [0, -1]].ravel()  # each on its side of a jump
    controls = sampled(instance.controls, instance.evaluation_tau(grid))
    return Trajectory(
        grid, sampled(instance.states, state_tau), controls, z[0, instance.parameters]
    )
