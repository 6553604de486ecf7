"""A trajectory between its collocation points, sampled for the error estimate."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from workbench.ode.grid import Basis
from workbench.ode.instance import Instance, Multipliers, Trajectory
from workbench.ode.playback import played
from workbench.ode.pointwise import Block
from workbench.ode.scaling import Scaling


@lru_cache(maxsize=32)
def _rule(panels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Composite six-point Lobatto nodes, weights and running integrals. It sees both ends."""
    inner = legendre.Legendre.basis(5).deriv().roots().real
    nodes = (np.r_[-1.0, inner, 1.0] + 1) / 2
    running = Basis(nodes).integrals(nodes)
    before = np.kron(np.tri(panels, k=-1), np.tile(running[-1], (6, 1)))
    running = (np.kron(np.eye(panels), running) + before) / panels
    return (np.arange(panels)[:, None] + nodes).ravel() / panels, running[-1], running


class Samples:
    """The played trajectory, its multipliers and the formulas, as (interval, place, component)."""

    def __init__(
        self, instance: Instance, raw: Trajectory, duals: Multipliers, scaling: Scaling, panels: int
    ) -> None:
        self.instance, self.raw, self.duals, self.scaling = instance, raw, duals, scaling
        self.grid, self.block = raw.grid, instance.equations.point.block
        self.nodes, self._weights, self.running = _rule(panels)
        self.widths = self.grid.widths[:, None]
        self._basis = self.grid.scheme.basis.values(self.nodes)
        self._evaluate()
        self.lam, self.eta = self._between(duals.lam), self._between(duals.eta)
        for row in instance.equations.mixed:
            # At the tip of a cone η is huge and the normal tiny. Only their product varies gently.
            own = _normal(self.block, row, self.at_nodes, self._node_slopes, scaling.sizes)
            force = self._between((duals.eta[:, row] * own)[:, None])[..., 0]
            flat = self.values.reshape(len(self._slopes), -1)
            normal = _normal(self.block, row, flat, self._slopes, scaling.sizes)
            self.eta[..., row] = force / normal.reshape(force.shape)

    def _evaluate(self) -> None:
        instance, grid, block, nodes = self.instance, self.grid, self.block, self.nodes
        states, controls, scheme = instance.states, instance.controls, grid.scheme
        trajectory, count = played(instance, self.raw), grid.intervals * len(nodes)
        y_nodes = grid.states_by_interval(trajectory.states)
        self.rises = y_nodes - y_nodes[:, :1]
        y = y_nodes[:, :1] + scheme.state_basis.values(nodes) @ self.rises
        u = self._between(trajectory.controls)
        self.u = np.clip(u, instance.lower[controls], instance.upper[controls])
        z = trajectory.join(y.reshape(count, -1), self.u.reshape(count, -1))
        tau = instance.inside(grid, nodes)
        values, slopes = block.linearize(z, tau, instance.constants)
        if not np.isfinite(values.sum()):
            # The states' polynomials overshoot too, and formulas need not exist beyond a bound.
            z = np.clip(z, instance.lower, instance.upper)
            pairs = zip((values, slopes), block.linearize(z, tau, instance.constants))
            values, slopes = (np.where(np.isfinite(own), own, inside) for own, inside in pairs)
        self.values, self._slopes = values.reshape(grid.intervals, len(nodes), -1), slopes
        self.at_nodes, self._node_slopes = block.linearize(
            self.raw.points(), instance.evaluation_tau(grid), instance.constants
        )
        self.g = self.values[..., block.inequalities]
        self.node_g = self.at_nodes[:, block.inequalities]
        self.c = self.values[..., block.equalities].copy()
        self.c[..., states] -= scheme.state_basis.slopes(nodes) @ self.rises / self.widths[:, None]
        # What is left at the collocation points is Newton's error, which no finer mesh removes.
        unsolved = grid.by_interval(self.at_nodes[:, block.equalities]).copy()
        unsolved[..., states] -= scheme.derivative @ self.rises / self.widths[:, None]
        self.c -= self._basis @ unsolved
        allowed = np.minimum(grid.by_interval(self.node_g).min(axis=1), 0.0)
        self.excess = np.maximum(allowed[:, None] - self.g, 0.0)

    def _between(self, values: np.ndarray) -> np.ndarray:
        return self._basis @ self.grid.by_interval(values)

    def integral(self, samples: np.ndarray) -> np.ndarray:
        return self.widths * (self._weights @ samples)

    def discrete(self, values: np.ndarray) -> np.ndarray:
        """The integral as the discrete problem has it, from values at the collocation points."""
        return self.widths * (self.grid.scheme.weights @ self.grid.by_interval(values))

    def stationarity(self) -> np.ndarray:
        """The Lagrangian's derivative by z, with λ′ added for the states."""
        block, states, shape = self.block, self.instance.states, self.lam.shape[:2]
        multipliers = np.concatenate([np.ones((*shape, 1)), self.lam, -self.eta], axis=2)
        terms = self._slopes * multipliers.reshape(len(self._slopes), -1)[:, block.rows]
        terms = np.nan_to_num(terms, posinf=0.0, neginf=0.0)
        sums = (terms @ (block.columns[:, None] == np.arange(block.size))).reshape(*shape, -1)
        lam = self.grid.by_interval(self.duals.lam)[..., states]
        sums[..., states] += self.grid.scheme.basis.slopes(self.nodes) @ lam / self.widths[:, None]
        return sums


def _normal(
    block: Block, row: int, values: np.ndarray, slopes: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A smooth, positive measure of an inequality's gradient at each point."""
    row += block.inequalities.start
    entries = block.rows == row
    gradient = slopes[:, entries] * sizes[block.columns[entries]]
    return np.sqrt((gradient**2).sum(axis=1) + values[:, row] ** 2) + 1e-300
