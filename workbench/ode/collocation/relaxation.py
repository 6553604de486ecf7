"""Inequalities that leave no interior as they stand, and so need only g ≥ −r·μ."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from workbench.ode.formulas.instance import Instance
from workbench.ode.grid import Grid

# A grazed limit needs room for the mesh's error, which is far above μ, early in the horizon.
_GRAZING_ROOM, _EARLY = 1e3, 0.1
_SAMPLES, _FAR = 32, 1e4  # of each segment, and how far they lie from 1, as a factor
_BEYOND = 1e-30  # below 0, where a root or a logarithm has no value


def relax(instance: Instance, grid: Grid, inside: np.ndarray, at_ends: np.ndarray) -> None:
    """Set r in a table of the pointwise inequalities, and in the row of those of the ends."""
    equations = instance.equations
    inside[:, equations.closings] = at_ends[equations.handovers] = 1.0
    if equations.steered.all():
        return
    point, ends, states = equations.point.block, equations.ends.block, equations.states
    limited = (point.depends[point.inequalities, :states] & ~equations.steered[:, None]).T
    # A condition at the end of a segment may hold a state on its limit.
    conditions = np.delete(ends.depends[1:], slice(equations.links, len(equations.anchored)), 0)
    held = np.logical_or.reduce(conditions)[: 2 * grid.segments * states].reshape(-1, states)
    held[1:-1:2] |= held[2::2]
    points = [0] if grid.scheme.explicit else grid.scheme.stages * grid.knots[1:] - 1
    inside[points] += held[1 - grid.scheme.explicit :: 2] @ limited
    # A state that nothing steers may have to rest on its limit, as the mass does in a coast, or
    # decay to it, as a reactant does in a fit.
    inside += (limited.any(axis=0) & ~(~equations.adrift @ limited))[grid.point_segments]
    inside += _kept_by_dynamics(instance)[grid.point_segments]
    np.minimum(inside, 1.0, out=inside)
    inside[: grid.tau.searchsorted(_EARLY), _grazed(instance)] = _GRAZING_ROOM


@lru_cache(maxsize=4)
def _kept_by_dynamics(instance: Instance) -> np.ndarray:
    """For each segment, the bounds c ≥ 0 that c can decay to but never cross, as with c′ = −u·c.

    The state may come closer than its error, and no control can then keep its polynomials inside.
    A bound beyond which a formula does not exist is not among them.
    """
    equations, block = instance.equations, instance.equations.point.block
    kept = np.zeros((equations.segments, block.counts[2]), dtype=bool)
    decays = block.depends[1:].diagonal()[instance.states]
    if not (states := np.flatnonzero(decays & (instance.lower[instance.states] == 0))).size:
        return kept
    tau = (np.arange(_SAMPLES * len(kept)) + 0.5) / (_SAMPLES * len(kept))
    random = np.random.default_rng(0).uniform(-1, 1, (len(tau), block.size))
    anywhere = (np.sign(random) * _FAR ** (2 * np.abs(random) - 1)).clip(*instance.box_at(tau))
    for state in states:
        z = np.vstack([anywhere, anywhere])
        z[:, state] = np.repeat([0.0, -_BEYOND], len(tau))
        on, beyond = np.split(instance.values(z, np.tile(tau, 2)), 2)
        holds = ~(on[:, 1 + state] < 0) & (np.isnan(on) == np.isnan(beyond)).all(axis=1)
        is_floor = (beyond[:, block.inequalities] == -_BEYOND) & holds[:, None]
        kept |= is_floor.reshape(len(kept), _SAMPLES, -1).all(axis=1)
    return kept


@lru_cache(maxsize=4)
def _grazed(instance: Instance) -> np.ndarray:
    """The limits that the initial values lie on, and that the states leave like t³ or later.

    So it is with c ≥ 0 late in a chain of reactions. The polynomials of the first intervals then
    dip below the limit, however fine the mesh, and no control can prevent it.
    """
    block, initial = instance.equations.point.block, instance.given("initial")
    rates, depends = slice(1, 1 + len(initial)), block.depends[block.inequalities]
    given = np.flatnonzero(~np.isnan(initial))
    decided = np.delete(depends, given, axis=1).sum(axis=1) == 0
    starts_on_bound = (initial == instance.box(np.array([0]), instance.states)).any()
    if not (starts_on_bound or decided[instance.equations.point.bounds :].any()):
        return np.zeros(len(depends), dtype=bool)
    z = instance.generic.copy()
    z[given] = initial[given]
    (values,), (slopes,) = block.linearize(z[None], np.zeros(1), instance.constants)
    moving = np.zeros(block.size, dtype=bool)
    moving[instance.states], moving[instance.controls] = values[rates] != 0, True
    driven = np.bincount(block.rows, (slopes != 0) & moving[block.columns], len(values))
    moving[instance.states] |= driven[rates] > 0
    on_limit = (values == 0) & ~instance.equations.idle[0]
    return decided & on_limit[block.inequalities] & ~(depends @ moving)
