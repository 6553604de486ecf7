"""The control as a function of time, as it is reported, replayed and checked.

The polynomial through an interval's values overshoots the limits where the control jumps. There it
is shrunk towards its mean until it fits (Zhang and Shu's limiter). That keeps its integral, and so
the states at the interval's end, to second order; clipping would be only first-order accurate.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import across

_PLACES = np.linspace(0.0, 1.0, 13)  # enough to find the extremes of a parabola within 1%
# On a smooth active arc the overshoot is of higher order than the control's own variation.
_ROUGH, _ROUGH_AT_JUMP = 0.02, 1e-3
_JUMP = 0.1  # of a slack's range: so much change within one interval is a switch


def limited_controls(instance: Instance, trajectory: Trajectory) -> Trajectory:
    """The trajectory with controls whose polynomials keep to their limits."""
    grid, equations = trajectory.grid, instance.equations
    if grid.scheme.stages == 1 or not equations.steered.any():
        return trajectory
    basis = grid.scheme.basis.values(_PLACES)
    controls = np.asfortranarray(grid.by_interval(trajectory.controls))
    lower, upper = instance.box(grid.interval_segments, instance.controls)
    mean = np.minimum(np.maximum(across(grid.scheme.weights, controls), lower), upper)[:, None]
    swing = controls - mean
    curve = across(basis, swing)
    room = np.stack([upper - mean[:, 0], mean[:, 0] - lower])
    need = np.stack([curve.max(axis=1), -curve.min(axis=1)])
    swing = swing * _alike(instance, _share(room, need).min(axis=0))

    if equations.mixed.size:
        swing = swing * _alike(
            instance, _shares_for_mixed_limits(instance, trajectory, mean, swing)
        )
    return replace(trajectory, controls=(mean + swing).reshape(trajectory.controls.shape))


def _shares_for_mixed_limits(
    instance: Instance, trajectory: Trajectory, mean: np.ndarray, swing: np.ndarray
) -> np.ndarray:
    """How much of its swing each control may keep under the limits that are no simple bounds."""
    grid, block = trajectory.grid, instance.equations.point.block
    rows, tau = block.inequalities.start + instance.equations.mixed, instance.inside(grid, _PLACES)
    states = grid.scheme.state_basis.values(_PLACES) @ grid.states_by_interval(trajectory.states)
    curve, tau = grid.scheme.basis.values(_PLACES) @ swing, tau.reshape(len(states), -1)
    depends = block.depends[rows, instance.controls]

    def slack(controls: np.ndarray, places: slice = slice(None)) -> np.ndarray:
        y, at = states[:, places], tau[:, places].ravel()
        u = np.broadcast_to(controls, (*y.shape[:2], controls.shape[-1])).reshape(len(at), -1)
        z = instance.local(y.reshape(len(at), -1), u, trajectory.parameters, at)
        return instance.values(z, at)[:, rows].reshape(*y.shape[:2], -1)

    flat, curved = slack(mean), slack(mean + curve)
    # Along a curved limit the controls can turn and leave the slack as it is. The scale is then
    # the slack at their mean over the horizon, which lies deep inside.
    depth = np.fmax.reduce(slack(grid.widths @ mean[:, 0], slice(1)), axis=(0, 1), initial=0.0)
    turn = np.abs(curve).max(axis=1) / (np.ptp(mean + curve, axis=(0, 1)) + 1e-300)
    along = depth * (turn[:, None] * depends).max(axis=2)
    shares = np.where(_is_switch(flat, curved, along, depth), _share_that_fits(flat, curved), 1.0)
    return np.where(depends, shares[:, :, None], 1.0).min(axis=1)


def _is_switch(
    flat: np.ndarray, curved: np.ndarray, along: np.ndarray, depth: np.ndarray
) -> np.ndarray:
    """For each interval and limit, from the slacks with the mean control and the true one."""
    overshoot, spread = -curved.min(axis=1), np.abs(flat - curved).max(axis=1)
    jumps = spread > _JUMP * np.maximum(np.ptp(curved, axis=(0, 1)), depth)
    return overshoot > np.where(jumps, _ROUGH_AT_JUMP * spread, _ROUGH * np.maximum(spread, along))


def _share_that_fits(flat: np.ndarray, curved: np.ndarray) -> np.ndarray:
    # A limit that moves with the states is broken a little by the mean as well. That much may stay.
    least = np.minimum(flat.min(axis=1, keepdims=True), 0.0)
    gentle = _share(flat - least, flat - curved).min(axis=1)
    strict = np.where(flat > 0, _share(flat, flat - curved), 1.0).min(axis=1)
    return np.where(curved.min(axis=1) < 3 * least[:, 0], gentle, strict)


def _alike(instance: Instance, shares: np.ndarray) -> np.ndarray:
    """Controls under one limit must shrink alike, or they would leave it."""
    block = instance.equations.point.block
    rows = block.inequalities.start + instance.equations.mixed
    for together in block.depends[rows, instance.controls]:
        shares[:, together] = shares[:, together].min(axis=1, keepdims=True)
    return shares[:, None]


def _share(room: np.ndarray, need: np.ndarray) -> np.ndarray:
    return np.divide(room, need, out=np.ones(need.shape), where=need > np.maximum(room, 0.0))
