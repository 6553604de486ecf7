"""A trajectory between its collocation points, sampled for the error estimate."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from workbench.ode.collocation.scaling import Scaling
from workbench.ode.formulas.instance import Instance, Multipliers, Trajectory
from workbench.ode.formulas.jumps import time_breaks
from workbench.ode.formulas.pointwise import Block
from workbench.ode.grid import Basis, Scheme, across
from workbench.ode.results.control_curve import limited_controls


@lru_cache(maxsize=32)
def _rule(panels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Composite six-point Lobatto nodes, weights and running integrals. It sees both ends."""
    inner = legendre.Legendre.basis(5).deriv().roots().real
    nodes = (np.r_[-1.0, inner, 1.0] + 1) / 2
    running = Basis(nodes).integrals(nodes)
    before = np.kron(np.tri(panels, k=-1), np.tile(running[-1], (6, 1)))
    running = (np.kron(np.eye(panels), running) + before) / panels
    return (np.arange(panels)[:, None] + nodes).ravel() / panels, running[-1], running


@lru_cache(maxsize=64)
def _bases(scheme: Scheme, panels: int) -> list[np.ndarray]:
    """Values and slopes of the scheme's polynomials at the rule's nodes, and then the states'."""
    nodes, bases = _rule(panels)[0], (scheme.basis, scheme.state_basis)
    return [table for basis in bases for table in (basis.values(nodes), basis.slopes(nodes))]


class Samples:
    """The limited trajectory, its multipliers and the formulas, as (interval, place, component).

    The arrays are in Fortran order, because NumPy is slow along short axes.
    """

    def __init__(
        self, instance: Instance, raw: Trajectory, duals: Multipliers, scaling: Scaling, panels: int
    ) -> None:
        self.instance, self.raw, self.duals, self.scaling = instance, raw, duals, scaling
        self.grid, self.block = raw.grid, instance.equations.point.compact
        self.nodes, self._weights, self.running = _rule(panels)
        self.widths = self.grid.widths[:, None]
        # At these breaks a jump is no error.
        self.marked = self.grid.is_break(time_breaks(instance))
        self._basis, self._basis_slopes, self._state_basis, self._state_slopes = _bases(
            self.grid.scheme, panels
        )
        self._evaluate()
        self.node_lam, self.node_eta = self.staged(duals.lam), self.staged(duals.eta)
        self.lam, self.eta = across(self._basis, self.node_lam), across(self._basis, self.node_eta)
        moving = instance.controls.stop
        sizes = np.append(
            scaling.sizes[:moving], scaling.sizes[moving:][instance.equations.local_statics[0]]
        )
        for row in instance.equations.mixed:
            # At the tip of a cone η is huge and the normal tiny. Only their product varies gently.
            own = _normal(self.block, row, self.at_nodes, self._node_slopes, sizes)
            force = across(self._basis, self.node_eta[..., row] * own)
            normal = _normal(self.block, row, self.values, self._slopes, sizes)
            self.eta[..., row] = force / normal

    def _evaluate(self) -> None:
        instance, grid, block = self.instance, self.grid, self.block
        states, controls, scheme = instance.states, instance.controls, grid.scheme
        y_nodes = np.asfortranarray(grid.states_by_interval(self.raw.states))
        self.rises = y_nodes - y_nodes[:, :1]
        # The collocation points follow the other places, so that one evaluation serves both.
        places = len(self.nodes)
        z = np.empty((grid.intervals, places + scheme.stages, block.size), order="F")
        z[:, :places, states] = y_nodes[:, :1] + across(self._state_basis, self.rises)
        u = across(self._basis, self.staged(limited_controls(instance, self.raw).controls))
        moving, statics = slice(controls.stop), slice(controls.stop, None)
        lower, upper = instance.box(grid.interval_segments, moving)[:, :, None]
        self.u = np.minimum(np.maximum(u, lower[..., controls]), upper[..., controls])
        z[:, :places, controls] = self.u
        z[:, places:, states] = grid.by_interval(self.raw.states[grid.point_rows])
        z[:, places:, controls] = grid.by_interval(self.raw.controls)
        own = self.raw.parameters[instance.equations.local_statics]
        z[..., statics] = own[grid.interval_segments, None]
        tau = instance.inside(grid, np.append(self.nodes, scheme.nodes)).reshape(len(z), -1)
        values, slopes = self._linearize(z, tau)
        if not np.isfinite(values.sum()):
            # The states' polynomials overshoot too, and formulas need not exist beyond a bound.
            z[..., moving] = np.clip(z[..., moving], lower, upper)
            inside = self._linearize(z, tau)
            for own, other in zip((values, slopes), inside):
                np.copyto(own[:, :places], other[:, :places], where=~np.isfinite(own[:, :places]))
        self.values, self.at_nodes = values[:, :places], values[:, places:]
        self._slopes, self._node_slopes = slopes[:, :places], slopes[:, places:]
        self.g = self.values[..., block.inequalities]
        self.node_g = self.at_nodes[..., block.inequalities]
        self.c = self.values[..., block.equalities].copy("F")
        self.c[..., states] -= across(self._state_slopes, self.rises) / self.widths[:, None]
        # What is left at the collocation points is Newton's error, which no finer mesh removes.
        unsolved = self.at_nodes[..., block.equalities].copy("F")
        unsolved[..., states] -= across(scheme.derivative, self.rises) / self.widths[:, None]
        self.c -= across(self._basis, unsolved)
        allowed = np.minimum(self.node_g.min(axis=1), 0.0)
        self.excess = np.maximum(allowed[:, None] - self.g, 0.0)

    def _linearize(self, z: np.ndarray, tau: np.ndarray) -> list[np.ndarray]:
        flat = z.reshape(tau.size, -1, order="F")
        tables = self.block.linearize_many(flat, tau.ravel("F"), self.instance.constants)
        return [table.reshape(*tau.shape, table.shape[1], order="F") for table in tables]

    def staged(self, values: np.ndarray) -> np.ndarray:
        """Values at the collocation points, arranged like the samples."""
        return np.asfortranarray(self.grid.by_interval(values))

    def integral(self, samples: np.ndarray) -> np.ndarray:
        return self.widths * across(self._weights, samples)

    def discrete(self, staged: np.ndarray) -> np.ndarray:
        """The integral as the discrete problem has it, from values at the collocation points."""
        return self.widths * across(self.grid.scheme.weights, staged)

    def stationarity(self) -> np.ndarray:
        """The Lagrangian's derivative by z, with λ′ added for the states."""
        block, states, shape = self.block, self.instance.states, self.lam.shape[1::-1]
        multipliers = np.concatenate([np.ones((1, *shape)), self.lam.T, -self.eta.T])
        terms = (self._slopes.T * multipliers[block.rows]).reshape(-1, self.lam[..., 0].size)
        if not np.isfinite(terms.sum()):
            terms = np.nan_to_num(terms, posinf=0.0, neginf=0.0)
        owners = 1.0 * (block.columns == np.arange(block.size)[:, None])
        sums = (owners @ terms).reshape(-1, *shape).T
        rates = across(self._basis_slopes, self.node_lam[..., states])
        sums[..., states] += rates / self.widths[:, None]
        return sums


def _normal(
    block: Block, row: int, values: np.ndarray, slopes: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A smooth, positive measure of an inequality's gradient at each point."""
    row += block.inequalities.start
    entries = block.rows == row
    gradient = slopes[..., entries] * sizes[block.columns[entries]]
    return np.sqrt((gradient**2).sum(axis=2) + values[..., row] ** 2) + 1e-300
