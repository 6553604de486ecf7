"""A posteriori error estimates: what the trajectory does between its collocation points.

The objective's error is estimated by weighting each residual with the size of what it multiplies in
the Lagrangian (dual weighted residuals). All terms count by their absolute value on each interval.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from workbench.ode.grid import Basis, Grid
from workbench.ode.instance import Instance, Multipliers, Trajectory
from workbench.ode.playback import played
from workbench.ode.pointwise import Block
from workbench.ode.scaling import Scaling

_LEAP = 5.0  # sizes: from one bound to the other are two, and the rule sees half of a brief dip
_CORNER = 0.03  # half the share of an interval by which a corner can be off unseen


@dataclass(frozen=True, eq=False)
class MeshError:
    """One figure for each interval. All but the first are relative to typical sizes."""

    objective: np.ndarray  # its share of the objective's error
    drift: np.ndarray  # the error that it passes on to later states
    wobble: np.ndarray  # the largest error of the states inside it
    violation: np.ndarray  # of constraints on the states inside it
    jump: np.ndarray  # of the controls, at its ends


@lru_cache(maxsize=32)
def _rule(panels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Composite six-point Lobatto nodes, weights and running integrals. It sees both ends."""
    inner = legendre.Legendre.basis(5).deriv().roots().real
    nodes = (np.r_[-1.0, inner, 1.0] + 1) / 2
    running = Basis(nodes).integrals(nodes)
    before = np.kron(np.tri(panels, k=-1), np.tile(running[-1], (6, 1)))
    running = (np.kron(np.eye(panels), running) + before) / panels
    return (np.arange(panels)[:, None] + nodes).ravel() / panels, running[-1], running


def mesh_error(
    instance: Instance,
    raw: Trajectory,
    duals: Multipliers,
    scaling: Scaling,
    damping: np.ndarray,
    panels: int = 1,
) -> MeshError:
    equations, grid = instance.equations, raw.grid
    block, scheme, widths = equations.point.block, grid.scheme, grid.widths[:, None]
    states, controls, steered = instance.states, instance.controls, equations.steered
    nodes, weights, running = _rule(panels)
    basis, count = scheme.basis.values(nodes), grid.intervals * len(nodes)

    def integral(values: np.ndarray) -> np.ndarray:
        return widths * (weights @ values)

    def discrete(values: np.ndarray) -> np.ndarray:
        return widths * (scheme.weights @ grid.by_interval(values))

    trajectory = played(instance, raw)
    y_nodes = grid.states_by_interval(trajectory.states)
    y_nodes, y_left = y_nodes - y_nodes[:, :1], y_nodes[:, :1]
    y = y_left + scheme.state_basis.values(nodes) @ y_nodes
    u = basis @ grid.by_interval(trajectory.controls)
    u = np.clip(u, instance.lower[controls], instance.upper[controls])
    # The states' polynomials overshoot too, and formulas need not exist beyond a bound.
    z = trajectory.join(y.reshape(count, -1), u.reshape(count, -1))
    tau = instance.inside(grid, nodes)
    values, slopes = block.linearize(z, tau, instance.constants)
    if not np.isfinite(values.sum()):
        inside = block.linearize(
            np.clip(z, instance.lower, instance.upper), tau, instance.constants
        )
        values, slopes = (np.where(np.isfinite(a), a, b) for a, b in zip((values, slopes), inside))
    values = values.reshape(grid.intervals, len(nodes), -1)
    c, g = values[..., block.equalities].copy(), values[..., block.inequalities]
    c[..., states] -= scheme.state_basis.slopes(nodes) @ y_nodes / widths[:, None]
    # What is left at the collocation points is Newton's error, and no finer mesh would remove it.
    at_nodes, node_slopes = block.linearize(
        raw.points(), instance.evaluation_tau(grid), instance.constants
    )
    unsolved = grid.by_interval(at_nodes[:, block.equalities]).copy()
    unsolved[..., states] -= scheme.derivative @ y_nodes / widths[:, None]
    c -= basis @ unsolved
    lam_nodes = grid.by_interval(duals.lam)
    lam, eta = basis @ lam_nodes, basis @ grid.by_interval(duals.eta)

    for row in equations.mixed:
        # At the tip of a cone η is huge and the normal tiny. Only their product varies gently.
        node_normal = _normal(block, row, at_nodes, node_slopes, scaling.sizes)
        force = basis @ grid.by_interval((duals.eta[:, row] * node_normal)[:, None])
        normal = _normal(block, row, values.reshape(count, -1), slopes, scaling.sizes)
        eta[..., row] = force[..., 0] / normal.reshape(grid.intervals, -1)

    multipliers = np.concatenate([np.ones((*lam.shape[:2], 1)), lam, -eta], axis=2).reshape(
        count, -1
    )
    terms = np.nan_to_num(slopes * multipliers[:, block.rows], posinf=0.0, neginf=0.0)
    stationarity = (terms @ (block.columns[:, None] == np.arange(block.size))).reshape(
        *lam.shape[:2], -1
    )
    stationarity[..., states] += (
        scheme.basis.slopes(nodes) @ lam_nodes[..., states] / widths[:, None]
    )

    state_error = np.abs(widths[:, None] * (running @ c[..., states]))
    inner_error = state_error.max(axis=1)
    cost = values[..., :1] + (lam * c).sum(axis=2, keepdims=True)
    allowed = np.minimum(grid.by_interval(at_nodes[:, block.inequalities]).min(axis=1), 0.0)
    excess = np.maximum(allowed[:, None] - g, 0.0)
    mass = discrete(np.abs(duals.eta))
    around = mass.copy()
    around[1:] += mass[:-1] / 2
    around[:-1] += mass[1:] / 2
    overshoot, rows = excess.max(axis=1), scaling.point_rows
    # Deep inside an active arc, a negative η means a whole arc that the points have missed.
    active = np.pad(
        duals.w / rows[block.inequalities] ** 2 < duals.eta / rows[0], ((1, 1), (0, 0)), "edge"
    )
    deep = grid.by_interval(active[:-2] & active[2:]).all(axis=1)
    leaving = np.maximum(
        np.maximum(_jumps(g), np.ptp(g, axis=1)), _LEAP * deep * rows[block.inequalities]
    )
    # A limit that is active next door has its price here too, although the points do not feel it.
    beside = np.pad(np.abs(eta), ((1, 1), (0, 0), (0, 0)))
    price = np.maximum(np.abs(eta), np.maximum(beside[:-2, -1], beside[2:, 0])[:, None])
    parts = (
        # Dynamics and running cost: the played control's true cost against the discrete one.
        np.abs(integral(cost) - discrete(at_nodes[:, :1])),
        integral(np.abs(c)) * _jumps(lam) / 2,
        _damping_loss(grid, y_nodes / scaling.sizes[states], damping) * scaling.objective,
        # The adjoint equation and the minimum principle.
        integral(np.abs(stationarity[..., states])) * inner_error / 2,
        integral(np.abs(stationarity[..., controls])) * _jumps(u) / 2,
        # A corner that sits on a break shows only in the jump of λ, which hides its true time.
        _CORNER * widths * _jumps_together(lam[..., states], values[..., 1 : 1 + states.stop]),
        # Complementarity, and the signs of g and η.
        np.abs(integral(eta * g) - discrete(duals.eta * at_nodes[:, block.inequalities])),
        np.where(
            steered,
            integral(np.maximum(-eta, 0.0)) * leaving + integral(price * excess),
            around * overshoot / 2,
        ),
    )
    size = np.maximum(np.ptp(raw.states, axis=0), 1e-2 * scaling.sizes[states])
    # A limit on a control may jump with it; only its integral can be small.
    breach = np.hstack(
        [
            state_error[:, -1] / size,
            integral(excess)[:, steered] / rows[block.inequalities][steered],
            (integral(np.abs(c)) / rows[block.equalities])[:, states.stop :] / 10,
        ]
    )
    figures = (
        np.hstack(parts).sum(axis=1),
        breach.max(axis=1),
        (inner_error / size).max(axis=1),
        (overshoot / rows[block.inequalities])[:, ~steered].max(axis=1, initial=0.0),
        (_jumps(u) / scaling.sizes[controls]).max(axis=1, initial=0.0),
    )
    # Where a formula is undefined between the points, the error is as large as the thing itself.
    fallback = scaling.objective, 1.0, 1.0, 1.0, 1.0
    return MeshError(
        *(np.where(np.isfinite(f), f, big * grid.widths) for f, big in zip(figures, fallback))
    )


def _normal(
    block: Block, row: int, values: np.ndarray, slopes: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A smooth, positive measure of an inequality's gradient at each point."""
    row += block.inequalities.start
    entries = block.rows == row
    gradient = slopes[:, entries] * sizes[block.columns[entries]]
    return np.sqrt((gradient**2).sum(axis=1) + values[:, row] ** 2) + 1e-300


def _damping_loss(grid: Grid, states: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The damping's force on each state's ripple, times the ripple that the state should have."""
    ripple = np.abs(grid.scheme.ripple @ states)
    if not damping.any() or grid.intervals < 3:
        return damping * ripple**2 / 2
    widths, slopes = grid.widths[:, None], grid.scheme.state_basis.slopes(np.array([0.0, 1.0]))
    second = (slopes[1] - slopes[0]) @ states / widths**2
    third = np.abs(np.diff(second, axis=0)) / (widths[1:] + widths[:-1]) * 2
    third = np.minimum(np.vstack([third[:1], third]), np.vstack([third, third[-1:]]))
    natural = third * widths**3 * grid.scheme.nodes.prod() / 6
    return damping * ripple * np.maximum(ripple, natural) / 2


def _jumps_together(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The scalar product of two jumps, at whichever end of each interval it is larger."""
    products = ((first[1:, 0] - first[:-1, -1]) * (second[1:, 0] - second[:-1, -1])).sum(axis=1)
    products = np.abs(np.r_[0.0, products, 0.0])
    return np.maximum(products[:-1], products[1:])[:, None]


def _jumps(samples: np.ndarray) -> np.ndarray:
    """The larger jump at each interval's two ends; it measures the interpolation error there."""
    jumps = np.zeros((len(samples) + 1, samples.shape[2]))
    jumps[1:-1] = np.abs(samples[1:, 0] - samples[:-1, -1])
    return np.maximum(jumps[:-1], jumps[1:])
