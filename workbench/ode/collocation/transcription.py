"""The scaled problem on one grid: min J(x) with c(x) = 0 and g(x) ≥ 0.

Rows are densities in τ, and every sum over them carries quadrature weights, so that multipliers,
norms and regularisations mean the same on every mesh. The Lagrangian is
J + Σ weight·λ·c − Σ weight·η·g.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from workbench.ode.collocation.layout import is_dense, layout_of
from workbench.ode.collocation.profile import shares_of
from workbench.ode.collocation.relaxation import relax
from workbench.ode.collocation.scaling import Scaling
from workbench.ode.collocation.tether import tethers
from workbench.ode.formulas.instance import Instance, Multipliers, Readings, Trajectory
from workbench.ode.formulas.pointwise import bound, tabulate
from workbench.ode.grid import Grid
from workbench.ode.linalg.sparse_ldl import SaddlePoint

if TYPE_CHECKING:
    from workbench.ode.linalg.riccati_solver import RiccatiSaddlePoint


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """A scaled iterate v = (x, λ, w, η), or a direction."""

    x: np.ndarray
    lam: np.ndarray
    w: np.ndarray
    eta: np.ndarray

    def scaled(self, factor: float) -> Point:
        return Point(factor * self.x, factor * self.lam, factor * self.w, factor * self.eta)

    def moved(self, by: Point, length: float = 1.0) -> Point:
        by = by if length == 1 else by.scaled(length)
        return Point(self.x + by.x, self.lam + by.lam, self.w + by.w, self.eta + by.eta)


@dataclass(frozen=True, slots=True, eq=False)
class Evaluation:
    """J, c and g at some x, and the entries of their Jacobians."""

    objective: float
    c: np.ndarray
    g: np.ndarray
    slopes: np.ndarray
    x: np.ndarray
    ripples: np.ndarray  # the highest mode of each state on each interval
    finite: bool


class Transcription:
    """Evaluates the discrete problem. It owns buffers, so each run needs its own."""

    def __init__(
        self,
        instance: Instance,
        grid: Grid,
        scaling: Scaling,
        damping: np.ndarray | float = 0.0,
    ) -> None:
        self.instance, self.grid, self.scaling = instance, grid, scaling
        self.damping = np.atleast_2d(damping)
        self.dragged: np.ndarray | None = None  # entries of x; see drag.py
        self.factor_again: Callable[[], None] = lambda: None  # the latest Newton matrix
        self.coarser_objective = math.nan  # unscaled, on the mesh before this one
        self.layout = layout = layout_of(instance, grid)
        self._costs, self._c, self._g = layout.costs, layout.c, layout.g
        readings = (data.copy() for _, data in instance.readings)
        self._taus = instance.evaluation_tau(grid), np.zeros(1), *readings
        self._origin: np.ndarray | None = None

        weights = np.append(grid.weights, 1.0)
        self._shares, row_shares = shares_of(scaling.profile, layout, grid)
        self.sizes = scaling.sizes[layout.x_kinds] * self._shares
        self.x_weights = weights[layout.x_points]
        self._row_sizes = np.append(scaling.point_rows, scaling.end_rows)[layout.row_kinds]
        self._row_sizes *= row_shares
        self._weights = weights[layout.row_points]
        self.c_weights, self.g_weights = self._weights[self._c], self._weights[self._g]
        # The segments share the horizon's weight, or many would give the barrier too much of it.
        self.split(self.g_weights)[1][:] /= grid.segments
        self.x_weights[layout.state_index[grid.end_rows[::2]]] /= grid.segments
        self.x_weights[layout.x_kinds >= instance.clock.start] /= grid.segments
        inside, ends = tethers(instance, scaling.sizes)
        self.tether = np.append(inside[grid.point_segments], ends)  # κ of each inequality
        self.is_tethered = bool(inside.any() or ends.any())
        # A row that is left out keeps its place in the matrix, with zeros. As a limit, it is 1.
        self._kept = np.ones(len(self._row_sizes))
        self.split(self._kept[self._c], 1)[1][list(instance.form.waived)] = 0.0
        if (idle := instance.equations.idle).any():
            inside = layout.row_points >= 0
            self._kept[inside] = ~idle[
                grid.point_segments[layout.row_points[inside]], layout.row_kinds[inside]
            ]
        self._far = 1 - self._kept[self._g]
        rows, columns = (side[: layout.formula_entries] for side in (layout.rows, layout.columns))
        self._slope_scale = self._kept[rows] * self.sizes[columns] / self._row_sizes[rows]
        first, second = (side[: layout.formula_curvatures] for side in layout.hessian_entries)
        self._curvature_scale = self.sizes[first] * self.sizes[second]
        self._spring_scale = self.g_weights / self._row_sizes[self._g] ** 2
        self._entry_weights = self.c_weights[layout.jacobian_entries[0]]
        self._table_sizes = self._row_sizes[layout.row_index]

        nodes = self._shares[layout.state_nodes]  # as (state, interval, node)
        stiffness = scaling.stiffness(instance)[:, None, None]
        by_stage = 1 / (stiffness * grid.widths[:, None] * nodes[..., 1:])
        self._inverse_widths = by_stage.ravel()
        self._differences = np.einsum(
            "kn,sik,sin->knsi", -grid.scheme.derivative, by_stage, nodes
        ).ravel()
        self._bind_functions()

    @property
    def damping(self) -> np.ndarray:
        """By interval and state; see ringing.py."""
        return self._damping

    @damping.setter
    def damping(self, damping: np.ndarray) -> None:
        self._damping, self._is_damped = damping, bool(damping.any())

    def _bind_functions(self) -> None:
        layout, constants, blocks = self.layout, self.instance.constants, self.layout.blocks

        def tables(heights: Iterable[int]) -> tuple[np.ndarray, list[np.ndarray]]:
            """A buffer, and its part for each block with one row for each point."""
            shapes = list(zip(heights, layout.counts))
            cuts = [0, *accumulate(height * count for height, count in shapes)]
            buffer = np.zeros(cuts[-1])
            return buffer, [
                buffer[a:b].reshape(shape).T for a, b, shape in zip(cuts, cuts[1:], shapes)
            ]

        self._z, self._z_parts = tables(block.size for block in blocks)
        self._values, values = tables(sum(block.counts) for block in blocks)
        self._slopes, slopes = tables(len(block.rows) for block in blocks)
        self._multipliers, self._multiplier_parts = tables(sum(block.counts) for block in blocks)
        self._stiffness, stiffness = tables(block.counts[2] for block in blocks)
        self._curvature, curvature = tables(len(block.hessian_entries[0]) for block in blocks)
        self._expansions = []
        self._expanded: np.ndarray | None = None  # the x at which they have run
        for side, (block, count) in enumerate(zip(blocks, layout.counts)):
            z, multipliers = self._z_parts[side], self._multiplier_parts[side]
            inputs = [z, self._taus[side], multipliers, stiffness[side], constants]
            outputs = [values[side], slopes[side], curvature[side]]
            self._expansions.append(bound(block.expansion, count, inputs, outputs, late_outputs=1))

    @cached_property
    def saddle_point(self) -> SaddlePoint | RiccatiSaddlePoint:
        """The Newton matrix with w and η eliminated."""
        layout, weights = self.layout, (self.x_weights, self.c_weights)
        steady = self._differences * self._entry_weights[-len(self._differences) :]
        if is_dense(self.instance.equations, self.grid.scheme_name):
            from workbench.ode.linalg import riccati_solver  # SciPy's LAPACK is slow to import

            return riccati_solver.RiccatiSaddlePoint(
                layout.interval_blocks,
                *weights,
                lambda: SaddlePoint(layout.pooled_pattern(), *weights, steady),
            )
        return SaddlePoint(layout.pooled_pattern(), *weights, steady)

    @cached_property
    def relaxed(self) -> np.ndarray:
        """For each inequality, the r in g ≥ −r·μ."""
        relaxed = np.where(self.layout.strict, 0.0, self.instance.form.relaxed)
        relax(self.instance, self.grid, *self.split(relaxed))
        return relaxed * (1 - self._far)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        layout = self.layout
        self._expand(x)
        table, first = self._values / self._table_sizes, layout.counts[0]
        nodes, scheme = self._nodes(x), self.grid.scheme
        rises = (nodes @ scheme.derivative.T).ravel()
        ripples = (nodes @ scheme.ripple).reshape(-1, self.grid.intervals)
        table[first : first + len(rises)] -= rises * self._inverse_widths
        values = table.take(layout.row_places) * self._kept
        own = self._slopes * self._slope_scale
        objective = float(self._weights[self._costs] @ values[self._costs])
        finite = math.isfinite(values.sum() + own.sum())
        slopes = np.concatenate([own, self._differences])
        return Evaluation(
            objective, values[self._c], values[self._g] + self._far, slopes, x, ripples, finite
        )

    def _expand(self, x: np.ndarray) -> None:
        if x is not self._expanded:
            self._expanded = x
            (x * self.sizes).take(self.layout.z_index, out=self._z, mode="clip")
            for function in self._expansions:
                function.run()

    def _nodes(self, x: np.ndarray) -> np.ndarray:
        """A row for each state and interval, with the distance travelled at its nodes."""
        nodes = self.layout.state_nodes
        return self.travelled(x).take(nodes.reshape(-1, nodes.shape[2]))

    def travelled(self, x: np.ndarray) -> np.ndarray:
        """x with the states measured from where their size is least, so that no offset cancels."""
        x = x * self._shares
        if self._origin is None:
            self._origin = np.zeros(len(x))
            index = self.layout.state_index
            finest = index[self._shares[index].argmin(axis=0), np.arange(index.shape[1])]
            self._origin[index] = x[finest]
        return x - self._origin

    def gradient(
        self, at: Evaluation, lam: np.ndarray, eta: np.ndarray, cost: float = 1.0
    ) -> np.ndarray:
        """The derivative of the Lagrangian by x, with J counted `cost` times."""
        terms = at.slopes * self._weighted(lam, eta, cost).take(self.layout.rows)
        gradient = np.bincount(self.layout.columns, terms, len(self.x_weights))
        if self._is_damped:
            pulls = np.outer(self.damping.T * cost * at.ripples, self.grid.scheme.ripple)
            nodes = self.layout.state_nodes.ravel()
            gradient += self._shares * np.bincount(nodes, pulls.ravel(), len(gradient))
        return gradient

    def cost(self, at: Evaluation) -> float:
        """What is minimised: J and the damping."""
        if not self._is_damped:
            return at.objective
        return at.objective + float((self.damping.T * at.ripples**2).sum()) / 2

    def _weighted(self, lam: np.ndarray, eta: np.ndarray, cost: float) -> np.ndarray:
        weighted = np.empty(len(self._weights))
        weighted[self._costs], weighted[self._c], weighted[self._g] = cost, lam, -eta
        weighted *= self._weights
        return weighted

    def g_change(self, at: Evaluation, dx: np.ndarray) -> np.ndarray:
        """g′·dx."""
        rows, columns = self.layout.normal_entries
        terms = at.slopes.take(self.layout.g_entries) * dx.take(columns)
        return np.bincount(rows, terms, len(self.g_weights))

    def g_pull(self, at: Evaluation, density: np.ndarray) -> np.ndarray:
        """The derivative of Σ weight·density·g by x."""
        rows, columns = self.layout.normal_entries
        terms = at.slopes.take(self.layout.g_entries) * (self.g_weights * density).take(rows)
        return np.bincount(columns, terms, len(self.x_weights))

    def jacobian(self, at: Evaluation) -> np.ndarray:
        """The weighted entries of c′, at the layout's entries."""
        return at.slopes.take(self.layout.c_entries) * self._entry_weights

    def hessian(self, point: Point, stiffness: np.ndarray, cost: float = 1.0) -> np.ndarray:
        """One triangle of the Lagrangian's Hessian plus g′ᵀ·stiffness·g′, as laid out."""
        layout = self.layout
        self._fill_in(point, cost)
        (stiffness * self._spring_scale).take(layout.g_index, out=self._stiffness, mode="clip")
        for function in self._expansions:
            function.finish()
        entries, cut = np.zeros(len(layout.hessian_entries[0])), len(self._curvature)
        np.multiply(self._curvature, self._curvature_scale, entries[:cut])
        if self._is_damped:
            table = entries[cut:].reshape(len(layout.ripple_curvature), -1, self.grid.intervals)
            table[...] = layout.ripple_curvature[:, None, None] * self.damping.T
            if self.scaling.profile:
                first, second = (side[cut:] for side in layout.hessian_entries)
                entries[cut:] *= self._shares[first] * self._shares[second]
        return entries

    def misfit(self, x: np.ndarray) -> float:
        """The cost of all readings, unscaled."""
        self._expand(x)
        return float(self._values[len(self._values) - sum(self.layout.counts[2:]) :].sum())

    def forget_residuals(self, x: np.ndarray) -> None:
        """Take the models at x for the readings. There the Hessian is then Gauss and Newton's."""
        self._expand(x)
        constants = self.instance.constants
        for (misfit, _), z, data in zip(self.instance.readings, self._z_parts[2:], self._taus[2:]):
            Readings(misfit, data).values[:] = tabulate(misfit.model, z, data, constants)[0]
        self._expanded = None

    def _fill_in(self, point: Point, cost: float) -> None:
        self._expand(point.x)
        weighted = self._weighted(point.lam, point.eta, cost) * self._kept / self._row_sizes
        weighted.take(self.layout.row_index, out=self._multipliers, mode="clip")

    def split(self, rows: np.ndarray, group: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """Views of c (group 1) or g (group 2): a table by point, and the rows of the ends."""
        count, height = self.layout.counts[0], self.layout.blocks[0].counts[group]
        return rows[: count * height].reshape(count, height), rows[count * height :]

    def lagrangian_by_constants(self, point: Point) -> np.ndarray:
        functions = (block.sum_by_constants for block in self.layout.blocks)
        return np.vstack(self._tabulated(functions, point)).sum(axis=0)

    def _tabulated(self, functions: Iterable[ca.Function], point: Point) -> list[np.ndarray]:
        """For each block, a function of its z and multipliers."""
        self._fill_in(point, 1.0)
        parts = zip(functions, self._z_parts, self._multiplier_parts, self._taus)
        return [
            tabulate(function, np.hstack([z, multipliers]), tau, self.instance.constants)[0]
            for function, z, multipliers, tau in parts
        ]

    def by_constants(self, point: Point) -> tuple[np.ndarray, ...]:
        """The derivatives of c, g and the Lagrangian's gradient; a column for each constant."""
        blocks, count = self.layout.blocks, len(self.instance.constants)
        gradient, groups = np.zeros((len(point.x), count)), []
        tables = self._tabulated((block.by_constants for block in blocks), point)
        for side, (block, slopes) in enumerate(zip(blocks, tables)):
            slopes = slopes.reshape(len(slopes), sum(block.counts) + block.size, count)
            *rows, by_z = np.split(slopes, np.cumsum(block.counts), axis=1)
            np.add.at(gradient, self.layout.z_tables[side].T, by_z)
            groups.append([group.reshape(len(group) * group.shape[1], count) for group in rows])
        rows_by = (
            np.vstack([part for group in zip(*groups) for part in group]) / self._row_sizes[:, None]
        )
        rows_by *= self._kept[:, None]
        return rows_by[self._c], rows_by[self._g], gradient * self.sizes[:, None]

    def name_of(self, index: int) -> str:
        """The user's name for an entry of x."""
        instance, place = self.instance, int(self.layout.x_kinds[index])
        if place >= instance.clock.start:
            return "tf" if instance.equations.structure.is_classic else "A free time"
        variable = instance.variables.get(place)
        return variable.name if variable else "An integral or a maximum"

    def trajectory(self, x: np.ndarray) -> Trajectory:
        x, layout = x * self.sizes, self.layout
        indices = layout.state_index, layout.control_index, layout.parameter_index
        return Trajectory(self.grid, *map(x.take, indices))

    def multipliers(self, point: Point, mu: float) -> Multipliers:
        size, g_sizes = self.scaling.objective, self._row_sizes[self._g]
        lam, end_lam = self.split(
            point.lam * self._kept[self._c] * size / self._row_sizes[self._c], 1
        )
        w, end_w = self.split(point.w * g_sizes)
        eta, end_eta = self.split(point.eta * size / g_sizes)
        return Multipliers(mu * size, lam, w, eta, end_lam, end_w, end_eta / self.grid.segments)

    def scaled(self, trajectory: Trajectory) -> np.ndarray:
        """The x of a trajectory on this grid."""
        starts, states = trajectory.states[self.grid.end_rows[::2]], trajectory.states
        inner = np.hstack([states[self.grid.inner_rows], trajectory.controls])
        return np.concatenate([starts, inner, trajectory.parameters], axis=None) / self.sizes

    def scaled_point(self, trajectory: Trajectory, multipliers: Multipliers) -> Point:
        size, g_sizes = self.scaling.objective, self._row_sizes[self._g]
        return Point(
            self.scaled(trajectory),
            np.append(multipliers.lam, multipliers.end_lam) * self._row_sizes[self._c] / size,
            np.append(multipliers.w, multipliers.end_w) / g_sizes,
            np.append(multipliers.eta, self.grid.segments * multipliers.end_eta) * g_sizes / size,
        )
