"""The scaled problem on one grid: min J(x) with c(x) = 0 and g(x) ≥ 0.

Rows are densities in τ, and every sum over them carries quadrature weights, so that multipliers,
norms and regularisations mean the same on every mesh. The Lagrangian is
J + Σ weight·λ·c − Σ weight·η·g. In x come the initial states, then the states and controls of each
point, then the static unknowns. In c and g come the rows of each point, then those of the ends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from workbench.ode.grid import Grid
from workbench.ode.instance import Instance, Multipliers, Trajectory
from workbench.ode.kkt import SaddlePoint
from workbench.ode.pointwise import Block, bound, tabulate
from workbench.ode.scaling import Scaling

# Small enough not to disturb the Hessian's own pivots, large enough to be a sound pivot itself.
_SHEAR = 1e-3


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
        return Point(
            self.x + length * by.x,
            self.lam + length * by.lam,
            self.w + length * by.w,
            self.eta + length * by.eta,
        )


@dataclass(frozen=True, slots=True, eq=False)
class Evaluation:
    """J, c and g at some x, and the entries of their Jacobians."""

    objective: float
    c: np.ndarray
    g: np.ndarray
    slopes: np.ndarray
    x: np.ndarray
    finite: bool


class _Placed:
    """A block at its places in x, with the arrays that its functions read and write."""

    def __init__(self, block: Block, columns: np.ndarray, tau: np.ndarray, weights: np.ndarray):
        self.block, self.columns, self.tau, self.weights = block, columns, tau, weights
        self.count = len(tau)
        self.z = np.empty(columns.shape)
        self.multipliers = np.empty((self.count, sum(block.counts)))
        self.stiffness = np.empty((self.count, block.counts[2]))


class Transcription:
    """Evaluates the discrete problem. It owns buffers, so each run needs its own."""

    def __init__(
        self, instance: Instance, grid: Grid, scaling: Scaling, damping: np.ndarray | float = 0.0
    ) -> None:
        self.instance, self.grid, self.scaling = instance, grid, scaling
        equations, count = instance.equations, len(grid.tau)
        states, width = equations.states, equations.states + equations.controls
        starts = states + width * np.arange(count)[:, None]
        self.state_index = np.vstack([np.arange(states), starts + np.arange(states)])
        self.control_index = starts + np.arange(states, width)
        self.parameter_index = states + width * count + np.arange(equations.parameters)
        index = Trajectory(grid, self.state_index, self.control_index, self.parameter_index)
        self._parts = (
            _Placed(
                equations.point.block, index.points(), instance.evaluation_tau(grid), grid.weights
            ),
            _Placed(equations.ends.block, index.ends(), np.zeros(1), np.ones(1)),
        )
        sizes = scaling.sizes
        self.sizes = np.concatenate([sizes[:states], np.tile(sizes[:width], count), sizes[width:]])
        self.x_weights = np.concatenate(
            [np.ones(states), np.repeat(grid.weights, width), np.ones(equations.parameters)]
        )
        self._origin: np.ndarray | None = None
        self._lay_out_rows()
        self._lay_out_hessian()
        self._lay_out_differences()
        self.damping = np.atleast_2d(damping)  # by interval and state; see damping.py

    def _lay_out_rows(self) -> None:
        """Stack costs, equalities and inequalities, so that the functions write them in place."""
        weights, sizes, rows, columns = [], [], [], []
        offset = 0
        row_sizes = self.scaling.point_rows, self.scaling.end_rows
        for group in range(3):
            for part, size in zip(self._parts, row_sizes):
                block, entries = part.block, part.block.entries[group]
                first, height = sum(block.counts[:group]), block.counts[group]
                weights.append(np.repeat(part.weights, height))
                sizes.append(np.tile(size[first : first + height], part.count))
                firsts = offset - first + height * np.arange(part.count)[:, None]
                rows.append((firsts + block.rows[entries]).ravel())
                columns.append(part.columns[:, block.columns[entries]].ravel())
                offset += height * part.count
        row_cuts = np.cumsum([0, *map(len, weights)])
        entry_cuts = np.cumsum([0, *map(len, rows)])
        self._costs, self._c, self._g = (slice(*row_cuts[i : i + 3 : 2]) for i in (0, 2, 4))
        self._c_entries, self._g_entries = (slice(*entry_cuts[i : i + 3 : 2]) for i in (2, 4))
        self._weights, self._row_sizes = np.concatenate(weights), np.concatenate(sizes)
        self.c_weights, self.g_weights = self._weights[self._c], self._weights[self._g]
        self._rows, self._columns = np.concatenate(rows), np.concatenate(columns)
        self._slope_scale = self.sizes[self._columns] / self._row_sizes[self._rows]
        self._values, self._slopes = np.empty(offset), np.empty(len(self._rows))
        self._linearizations = [
            bound(
                part.block.linearization,
                part.count,
                [part.z, part.tau, self.instance.constants],
                [self._values[slice(*row_cuts[i : i + 2])] for i in range(side, 6, 2)]
                + [self._slopes[slice(*entry_cuts[i : i + 2])] for i in range(side, 6, 2)],
            )
            for side, part in enumerate(self._parts)
        ]
        row_starts = np.searchsorted(self._rows, np.arange(int(offset) + 1))
        count = len(self.sizes)
        self._transposed = sp.csc_matrix((self._slopes, self._columns, row_starts), (count, offset))
        entries, cuts = self._g_entries, row_starts[self._g.start :]
        parts = self._slopes[entries], self._columns[entries], cuts - cuts[0]
        self._normals = sp.csr_matrix(parts, (len(self.g_weights), count))
        self._normals_transposed = self._normals.T

    def _lay_out_hessian(self) -> None:
        first, second = (
            np.concatenate(
                [p.columns[:, p.block.hessian_entries[side]].ravel() for p in self._parts]
            )
            for side in range(2)
        )
        # The damping couples the nodes of one state within an interval.
        nodes = self._state_nodes = self.grid.states_by_interval(self.state_index).transpose(
            0, 2, 1
        )
        left, right = np.nonzero(np.tri(nodes.shape[2]))
        ripple = self.grid.scheme.ripple
        self._ripple_curvature = np.broadcast_to(
            ripple[left] * ripple[right], nodes[..., left].shape
        )
        self.hessian_entries = (
            np.append(first, nodes[..., left]),
            np.append(second, nodes[..., right]),
        )
        self._curvature = np.empty(len(first))
        self._curvature_scale = self.sizes[first] * self.sizes[second]
        cut = self._parts[0].count * len(self._parts[0].block.hessian_entries[0])
        self._hessians = [
            bound(
                part.block.hessian,
                part.count,
                [part.z, part.tau, part.multipliers, part.stiffness, self.instance.constants],
                [out],
            )
            for part, out in zip(self._parts, np.split(self._curvature, [cut]))
        ]

    def _lay_out_differences(self) -> None:
        """The linear part of c: minus the slope of the states' polynomials."""
        grid, equations = self.grid, self.instance.equations
        height, states = equations.point.block.counts[1], equations.states
        self.defect_rows = height * np.arange(len(grid.tau))[:, None] + np.arange(states)
        nodes = self._state_nodes[:, None]
        slopes = -grid.scheme.derivative[:, None] / grid.widths[:, None, None, None]
        rows, columns, values = (
            array.ravel()
            for array in np.broadcast_arrays(
                grid.by_interval(self.defect_rows)[..., None], nodes, slopes
            )
        )
        shape = len(self.c_weights), len(self.sizes)
        starts = np.searchsorted(rows, np.arange(shape[0] + 1))
        self._differences = sp.csr_matrix((values, columns, starts), shape)
        self._differences_transposed = self._differences.T
        own_rows = self._rows[self._c_entries] - self._c.start
        self.jacobian_entries = (
            np.concatenate([own_rows, rows]),
            np.concatenate([self._columns[self._c_entries], columns]),
        )
        self._entry_weights = self.c_weights[own_rows]
        self._weighted_differences = self.c_weights[rows] * values

    @cached_property
    def saddle_point(self) -> SaddlePoint:
        """The Newton matrix with w and η eliminated."""
        grid, equations = self.grid, self.instance.equations
        partner, shear = np.full(len(self.c_weights), -1), np.zeros(len(self.c_weights))
        partner[self.defect_rows] = self.state_index[1:]
        # With the factor 1/node, the shear adds a definite block for each Radau interval.
        shear[self.defect_rows] = (
            -_SHEAR / np.tile(grid.scheme.state_nodes, grid.intervals)[:, None]
        )
        anchors = len(grid.tau) * equations.point.block.counts[1] + np.arange(
            len(equations.anchored)
        )
        partner[anchors], shear[anchors] = equations.anchored, 3 * _SHEAR
        weights = self.x_weights, self.c_weights
        return SaddlePoint(self.hessian_entries, self.jacobian_entries, weights, partner, shear)

    @cached_property
    def strict(self) -> np.ndarray:
        """The rows of g that are simple bounds."""
        parts = self.instance.equations.point, self.instance.equations.ends
        point, ends = (np.arange(part.block.counts[2]) < part.bounds for part in parts)
        return np.concatenate([np.tile(point, len(self.grid.tau)), ends])

    @cached_property
    def relaxed(self) -> np.ndarray:
        """1 on rows that need only g ≥ −μ, since an end condition may hold them at zero."""
        equations, explicit = self.instance.equations, self.grid.scheme.explicit
        point, ends, states = equations.point.block, equations.ends.block, equations.states
        held = np.logical_or.reduce(ends.depends[ends.equalities])[0 if explicit else states :][
            :states
        ]
        rows = point.depends[point.inequalities, :states] @ held & ~equations.steered
        relaxed = np.where(self.strict, 0.0, self.instance.loose)
        self.split(relaxed)[0][0 if explicit else -1, rows] = 1.0
        return relaxed

    def evaluate(self, x: np.ndarray) -> Evaluation:
        unscaled = x * self.sizes
        for part, function in zip(self._parts, self._linearizations):
            unscaled.take(part.columns, out=part.z, mode="clip")
            function.run()
        values, slopes = self._values / self._row_sizes, self._slopes * self._slope_scale
        objective = float(self._weights[self._costs] @ values[self._costs])
        c = values[self._c] + self._differences @ self.travelled(x)
        finite = math.isfinite(values.sum() + slopes.sum())
        return Evaluation(objective, c, values[self._g], slopes, x, finite)

    def travelled(self, x: np.ndarray) -> np.ndarray:
        """x with the states measured from their first initial values, so that no offset cancels."""
        if self._origin is None:
            self._origin = np.zeros(len(x))
            self._origin[self.state_index] = x[self.state_index[0]]
        return x - self._origin

    def gradient(
        self, at: Evaluation, lam: np.ndarray, eta: np.ndarray, cost: float = 1.0
    ) -> np.ndarray:
        """The derivative of the Lagrangian by x, with J counted `cost` times."""
        weighted = self._weighted(lam, eta, cost)
        self._transposed.data = at.slopes
        gradient = self._transposed @ weighted + self._differences_transposed @ weighted[self._c]
        if self.damping.any():
            pulls = np.outer(self.damping * cost * self._ripples(at), self.grid.scheme.ripple)
            gradient += np.bincount(self._state_nodes.ravel(), pulls.ravel(), len(gradient))
        return gradient

    def cost(self, at: Evaluation) -> float:
        """What is minimised: J and the damping."""
        if not self.damping.any():
            return at.objective
        return at.objective + float((self.damping * self._ripples(at) ** 2).sum()) / 2

    def _ripples(self, at: Evaluation) -> np.ndarray:
        return self.travelled(at.x)[self._state_nodes] @ self.grid.scheme.ripple

    def _weighted(self, lam: np.ndarray, eta: np.ndarray, cost: float) -> np.ndarray:
        return self._weights * np.concatenate([np.full(self._costs.stop, cost), lam, -eta])

    def g_change(self, at: Evaluation, dx: np.ndarray) -> np.ndarray:
        """g′·dx."""
        self._normals.data = at.slopes[self._g_entries]
        return self._normals @ dx

    def g_pull(self, at: Evaluation, density: np.ndarray) -> np.ndarray:
        """The derivative of Σ weight·density·g by x."""
        self._normals_transposed.data = at.slopes[self._g_entries]
        return self._normals_transposed @ (self.g_weights * density)

    def jacobian(self, at: Evaluation) -> np.ndarray:
        """The weighted entries of c′, at `jacobian_entries`."""
        own = at.slopes[self._c_entries] * self._entry_weights
        return np.concatenate([own, self._weighted_differences])

    def hessian(self, point: Point, stiffness: np.ndarray, cost: float = 1.0) -> np.ndarray:
        """One triangle of the Lagrangian's Hessian plus g′ᵀ·stiffness·g′, at `hessian_entries`."""
        unscaled = point.x * self.sizes
        weighted = self._weighted(point.lam, point.eta, cost) / self._row_sizes
        springs = self.split(stiffness * self.g_weights / self._row_sizes[self._g] ** 2)
        costs = weighted[: self._costs.stop - 1], weighted[self._costs.stop - 1]
        groups = zip(
            costs, self.split(weighted[self._c], 1), self.split(weighted[self._g]), springs
        )
        for part, function, (on_cost, on_c, on_g, spring) in zip(
            self._parts, self._hessians, groups
        ):
            unscaled.take(part.columns, out=part.z, mode="clip")
            part.multipliers[:, 0] = on_cost
            part.multipliers[:, part.block.equalities] = on_c
            part.multipliers[:, part.block.inequalities] = on_g
            part.stiffness[:] = spring
            function.run()
        return np.append(
            self._curvature * self._curvature_scale,
            self.damping[..., None] * self._ripple_curvature,
        )

    def split(self, rows: np.ndarray, group: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """Views of c (group 1) or g (group 2): a table by point, and the rows of the ends."""
        count, height = self._parts[0].count, self._parts[0].block.counts[group]
        return rows[: count * height].reshape(count, height), rows[count * height :]

    def by_constants(self, point: Point) -> tuple[np.ndarray, ...]:
        """The derivatives of J, c, g and the Lagrangian's gradient; a column for each constant."""
        self.hessian(point, 0 * point.w)  # fills in each part's z and multipliers
        count = len(self.instance.constants)
        gradient, groups = np.zeros((len(point.x), count)), []
        for part in self._parts:
            block, arguments = part.block, np.hstack([part.z, part.multipliers])
            slopes = tabulate(block.by_constants, arguments, part.tau, self.instance.constants)[0]
            slopes = slopes.reshape(part.count, sum(block.counts) + block.size, count)
            *rows, by_z = np.split(slopes, np.cumsum(block.counts), axis=1)
            np.add.at(gradient, part.columns, by_z)
            groups.append([group.reshape(part.count * group.shape[1], count) for group in rows])
        rows_by = (
            np.vstack([part for group in zip(*groups) for part in group]) / self._row_sizes[:, None]
        )
        cost = self._weights[self._costs] @ rows_by[self._costs]
        return cost, rows_by[self._c], rows_by[self._g], gradient * self.sizes[:, None]

    def name_of(self, index: int) -> str:
        """The user's name for an entry of x."""
        place = int(np.argmax((self._parts[0].columns == index).any(axis=0)))
        variable = self.instance.variables.get(place)
        return variable.name if variable else "An integral or a maximum"

    def trajectory(self, x: np.ndarray) -> Trajectory:
        x = x * self.sizes
        return Trajectory(
            self.grid, x[self.state_index], x[self.control_index], x[self.parameter_index]
        )

    def multipliers(self, point: Point, mu: float) -> Multipliers:
        size, g_sizes = self.scaling.objective, self._row_sizes[self._g]
        lam, end_lam = self.split(point.lam * size / self._row_sizes[self._c], 1)
        w, end_w = self.split(point.w * g_sizes)
        eta, end_eta = self.split(point.eta * size / g_sizes)
        return Multipliers(mu * size, lam, w, eta, end_lam, end_w, end_eta)

    def scaled(self, trajectory: Trajectory) -> np.ndarray:
        """The x of a trajectory on this grid."""
        inner = np.hstack([trajectory.states[1:], trajectory.controls]).ravel()
        return np.concatenate([trajectory.states[0], inner, trajectory.parameters]) / self.sizes

    def scaled_point(self, trajectory: Trajectory, multipliers: Multipliers) -> Point:
        size, g_sizes = self.scaling.objective, self._row_sizes[self._g]
        return Point(
            self.scaled(trajectory),
            np.append(multipliers.lam, multipliers.end_lam) * self._row_sizes[self._c] / size,
            np.append(multipliers.w, multipliers.end_w) / g_sizes,
            np.append(multipliers.eta, multipliers.end_eta) * g_sizes / size,
        )
