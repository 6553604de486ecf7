"""A posteriori error estimates: what the trajectory does between its collocation points.

The objective's error is estimated by weighting each residual with the size of what it multiplies in
the Lagrangian (dual weighted residuals). All terms count by their absolute value on each interval.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.ode.adaptivity.samples import Samples
from workbench.ode.collocation.scaling import Scaling, state_ranges
from workbench.ode.formulas.instance import Instance, Multipliers, Trajectory
from workbench.ode.grid import Grid, across

_LEAP = 5.0  # sizes: from one bound to the other are two, and the rule sees half of a brief dip
_PACE = 30.0  # sizes over the horizon, at which a state may leave its limit
_CORNER = 0.03  # half the share of an interval by which a corner can be off unseen


@dataclass(frozen=True, eq=False)
class MeshError:
    """One figure for each interval. All but the first and last are relative to typical sizes."""

    objective: np.ndarray  # its share of the objective's error
    local: np.ndarray  # the error that it passes on to later states
    interpolation: np.ndarray  # the largest error of the states inside it
    violation: np.ndarray  # of constraints on the states inside it
    jump: np.ndarray  # of the controls, at its ends
    overshoot: np.ndarray  # the part of `objective` from controls that leave a mixed limit


def mesh_error(
    instance: Instance,
    raw: Trajectory,
    duals: Multipliers,
    scaling: Scaling,
    damping: np.ndarray,
    panels: int = 1,
) -> MeshError:
    at = Samples(instance, raw, duals, scaling, panels)
    states, controls, steered = instance.states, instance.controls, instance.equations.steered
    state_error = np.abs(at.widths[:, None] * across(at.running, at.c[..., states]))
    inner_error, stationarity = state_error.max(axis=1), np.abs(at.stationarity())
    cost = at.values[..., :1] + (at.lam * at.c).sum(axis=2, keepdims=True)
    rates = at.values[..., 1 : 1 + states.stop]
    defects, control_jumps = at.integral(np.abs(at.c)), _jumps(at.u, at.marked)
    lam_jumps = _jumps(at.lam, at.marked)
    if at.marked.any():
        # There λ truly jumps. The last point's adjoint equation shows by how much more it does.
        excess = at.widths * at.grid.scheme.weights[-1] * stationarity[:, -1, states]
        lam_jumps[:-1, states] = np.maximum(
            lam_jumps[:-1, states], excess[:-1] * at.marked[:, None]
        )
    parts = (
        # Dynamics and running cost: the limited control's true cost against the discrete one.
        np.abs(at.integral(cost) - at.discrete(at.at_nodes[..., :1])),
        defects * lam_jumps / 2,
        _damping_loss(at.grid, at.rises / scaling.sizes[states], damping) * scaling.objective,
        # The adjoint equation and the minimum principle.
        at.integral(stationarity[..., states]) * inner_error / 2,
        at.integral(stationarity[..., controls]) * control_jumps / 2,
        # A corner that sits on a break shows only in the jump of λ, which hides its true time.
        _CORNER * at.widths * _jumps_together(at.lam[..., states], rates, at.marked),
        # Complementarity, and the signs of g and η.
        np.abs(at.integral(at.eta * at.g) - at.discrete(at.node_eta * at.node_g)),
        np.where(
            steered,
            _control_limit_loss(at) if steered.any() else 0.0,
            0.0 * at.widths if steered.all() else _state_limit_loss(at),
        ),
    )
    size = state_ranges(raw, scaling)
    c_sizes, g_sizes = (scaling.point_rows[r] for r in (at.block.equalities, at.block.inequalities))
    # A limit on a control may jump with it; only its integral can be small.
    breaches = (
        state_error[:, -1] / size,
        (at.integral(at.excess) / g_sizes)[:, steered],
        (defects / c_sizes)[:, states.stop :] / 10,
    )
    figures = (
        np.hstack(parts).sum(axis=1),
        np.hstack(breaches).max(axis=1),
        (inner_error / size).max(axis=1),
        (at.excess.max(axis=1) / g_sizes)[:, ~steered].max(axis=1, initial=0.0),
        (control_jumps / scaling.sizes[controls]).max(axis=1, initial=0.0),
        parts[-1][:, instance.equations.mixed].sum(axis=1),
    )
    # Where a formula is undefined between the points, the error is as large as the thing itself.
    fallback = scaling.objective, 1.0, 1.0, 1.0, 1.0, 0.0
    return MeshError(
        *(np.where(np.isfinite(f), f, big * at.grid.widths) for f, big in zip(figures, fallback))
    )


def _control_limit_loss(at: Samples) -> np.ndarray:
    """What leaving a limit would gain where η < 0, and what breaking it has gained."""
    sizes = at.scaling.point_rows[at.block.inequalities]
    # Deep inside an active arc, a negative η means a whole arc that the points have missed.
    active = at.duals.w / sizes**2 < at.duals.eta / at.scaling.objective
    active[:4] |= at.duals.w[:4] < 0.01 * sizes  # beside such an arc at the start, η is small
    active = np.vstack([active[:1], active, active[-1:]])
    deep = at.staged(active[:-2] & active[2:]).all(axis=1)
    leap = _LEAP * deep * np.maximum(sizes, at.node_g.max(axis=(0, 1)) / 2)
    leaving = np.maximum(np.maximum(_jumps(at.g, at.marked), np.ptp(at.g, axis=1)), leap)
    # A limit that is active next door has its price here too, although the points do not feel it.
    own, beside = np.abs(at.eta), np.zeros(deep.shape, order="F")
    beside[1:] = own[:-1, -1]
    beside[:-1] = np.maximum(beside[:-1], own[1:, 0])
    price = np.maximum(own, beside[:, None])
    return at.integral(np.maximum(-at.eta, 0.0)) * leaving + at.integral(price * at.excess)


def _state_limit_loss(at: Samples) -> np.ndarray:
    """The overshoot times the mass of η nearby, since η may be a Dirac measure."""
    mass = at.discrete(np.abs(at.node_eta))
    around = mass.copy("F")
    around[1:] += mass[:-1] / 2
    around[:-1] += mass[1:] / 2
    loss = around * at.excess.max(axis=1) / 2
    if at.grid.scheme.stages == 3:
        # A last, brief arc off the limit shows only as a dip of η at the final point.
        (first, second, last), nodes = at.duals.eta[-3:], at.grid.scheme.nodes
        expected = second + (second - first) * (1 - nodes[1]) / (nodes[1] - nodes[0])
        level = np.maximum(np.maximum(expected, first), 1e-300)
        dip = np.maximum(expected - last, 0.0) * at.grid.weights[-1]
        block, instance = at.block, at.instance
        steered = block.depends[1 : 1 + instance.states.stop, instance.controls].any(axis=1)
        first_order = block.depends[block.inequalities, instance.states] @ steered
        loss[-1] += _PACE * first_order * at.scaling.point_rows[block.inequalities] * dip**2 / level
    return loss


def _damping_loss(grid: Grid, states: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The damping's force on each state's ripple, times the ripple that the state should have."""
    ripple = np.abs(across(grid.scheme.ripple, states))
    if not damping.any() or grid.intervals < 3:
        return damping * ripple**2 / 2
    widths, slopes = grid.widths[:, None], grid.scheme.state_basis.slopes(np.array([0.0, 1.0]))
    second = across(slopes[1] - slopes[0], states) / widths**2
    third = np.abs(np.diff(second, axis=0)) / (widths[1:] + widths[:-1]) * 2
    third = np.minimum(np.vstack([third[:1], third]), np.vstack([third, third[-1:]]))
    natural = third * widths**3 * grid.scheme.nodes.prod() / 6
    return damping * ripple * np.maximum(ripple, natural) / 2


def _jumps_together(first: np.ndarray, second: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The scalar product of two jumps, at whichever end of each interval it is larger."""
    products = ((first[1:, 0] - first[:-1, -1]) * (second[1:, 0] - second[:-1, -1])).sum(axis=1)
    products = np.abs(np.concatenate([[0.0], products * ~marked, [0.0]]))
    return np.maximum(products[:-1], products[1:])[:, None]


def _jumps(samples: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The larger jump at each interval's two ends; it measures the interpolation error there."""
    jumps = np.zeros((len(samples) + 1, samples.shape[2]), order="F")
    jumps[1:-1] = np.abs(samples[1:, 0] - samples[:-1, -1])
    if not marked.any():
        return np.maximum(jumps[:-1], jumps[1:])
    # A jump at a mark may be true. The error is then no more than the interval's highest mode.
    half = samples.shape[1] // 2
    bend = np.abs(samples[:, 0] + samples[:, -1] - samples[:, half - 1] - samples[:, half])
    left, right, marked = jumps[:-1].copy("F"), jumps[1:], marked[:, None]
    np.minimum(left[1:], bend[1:], out=left[1:], where=marked)
    np.minimum(right[:-1], bend[:-1], out=right[:-1], where=marked)
    return np.maximum(left, right)
