"""The scaled problem on one grid: min J(x) with c(x) = 0 and g(x) ≥ 0.

Rows are densities in τ, and every sum over them carries quadrature weights, so that multipliers,
norms and regularisations mean the same on every mesh. The Lagrangian is
J + Σ weight·λ·c − Σ weight·η·g.
"""

from __future__ import annotations

import math
import weakref
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from workbench.ode.grid import Grid
from workbench.ode.instance import Instance, Multipliers, Trajectory
from workbench.ode.kkt import SaddlePoint
from workbench.ode.layout import layout_of
from workbench.ode.pointwise import Block, bound, tabulate
from workbench.ode.scaling import Scaling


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

    def __init__(self, block: Block, columns: np.ndarray, tau: np.ndarray) -> None:
        self.block, self.columns, self.tau, self.count = block, columns, tau, len(tau)
        self.z = np.empty(columns.shape)
        self.multipliers = np.empty((self.count, sum(block.counts)))
        self.stiffness = np.empty((self.count, block.counts[2]))


class Transcription:
    """Evaluates the discrete problem. It owns buffers, so each run needs its own."""

    def __init__(
        self, instance: Instance, grid: Grid, scaling: Scaling, damping: np.ndarray | float = 0.0
    ) -> None:
        self.instance, self.grid, self.scaling = instance, grid, scaling
        self.damping = np.atleast_2d(damping)  # by interval and state; see damping.py
        self.layout = layout = layout_of(instance.equations, grid)
        self._costs, self._c, self._g = layout.costs, layout.c, layout.g
        taus = instance.evaluation_tau(grid), np.zeros(1)
        self._parts = tuple(map(_Placed, layout.blocks, layout.block_columns, taus))
        self._origin: np.ndarray | None = None

        weights = np.append(grid.weights, 1.0)
        self.sizes, self.x_weights = scaling.sizes[layout.x_kinds], weights[layout.x_points]
        self._row_sizes = np.append(scaling.point_rows, scaling.end_rows)[layout.row_kinds]
        self._weights = weights[layout.row_points]
        self.c_weights, self.g_weights = self._weights[self._c], self._weights[self._g]
        self._slope_scale = self.sizes[layout.columns] / self._row_sizes[layout.rows]
        first, second = layout.curvature_entries
        self._curvature_scale = self.sizes[first] * self.sizes[second]
        self._spring_scale = self.g_weights / self._row_sizes[self._g] ** 2
        self._entry_weights = self.c_weights[layout.jacobian_entries[0]]

        self._transposed, self._normals = copy(layout.transposed), copy(layout.normals)
        self._normals_transposed = copy(layout.normals_transposed)
        self._differences = copy(layout.differences)
        self._differences_transposed = copy(layout.differences_transposed)
        slopes = layout.difference_weights / grid.widths[layout.difference_intervals]
        self._differences.data = self._differences_transposed.data = slopes
        self._bind_functions()

    def _bind_functions(self) -> None:
        layout, constants = self.layout, self.instance.constants
        self._values, self._slopes = np.empty(len(self._weights)), np.empty(len(layout.rows))
        self._curvature = np.empty(len(self._curvature_scale))
        outputs = [
            *(self._values[slice(*cut)] for cut in pairwise(layout.row_cuts)),
            *(self._slopes[slice(*cut)] for cut in pairwise(layout.entry_cuts)),
        ]
        cut = layout.counts[0] * len(layout.blocks[0].hessian_entries[0])
        self._linearizations, self._hessians = [], []
        for side, curvature in enumerate((self._curvature[:cut], self._curvature[cut:])):
            part = self._parts[side]
            inputs = [part.z, part.tau, constants]
            self._linearizations.append(
                bound(part.block.linearization, part.count, inputs, outputs[side::2])
            )
            inputs = [part.z, part.tau, part.multipliers, part.stiffness, constants]
            self._hessians.append(bound(part.block.hessian, part.count, inputs, [curvature]))

    @cached_property
    def saddle_point(self) -> SaddlePoint:
        """The Newton matrix with w and η eliminated."""
        spares = self.layout.spare_patterns
        try:
            pattern = spares.pop()
        except IndexError:
            pattern = self.layout.new_pattern()
        system = SaddlePoint(pattern, self.x_weights, self.c_weights)
        weakref.finalize(system, spares.append, pattern)
        return system

    @cached_property
    def relaxed(self) -> np.ndarray:
        """1 on rows that need only g ≥ −μ, since an end condition may hold them at zero."""
        equations, explicit = self.instance.equations, self.grid.scheme.explicit
        point, ends, states = equations.point.block, equations.ends.block, equations.states
        held = np.logical_or.reduce(ends.depends[ends.equalities])[0 if explicit else states :][
            :states
        ]
        rows = point.depends[point.inequalities, :states] @ held & ~equations.steered
        relaxed = np.where(self.layout.strict, 0.0, self.instance.loose)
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
            self._origin[self.layout.state_index] = x[self.layout.state_index[0]]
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
            gradient += np.bincount(self.layout.state_nodes.ravel(), pulls.ravel(), len(gradient))
        return gradient

    def cost(self, at: Evaluation) -> float:
        """What is minimised: J and the damping."""
        if not self.damping.any():
            return at.objective
        return at.objective + float((self.damping * self._ripples(at) ** 2).sum()) / 2

    def _ripples(self, at: Evaluation) -> np.ndarray:
        nodes = self.layout.state_nodes
        samples = self.travelled(at.x).take(nodes.reshape(-1, nodes.shape[2]))
        return (samples @ self.grid.scheme.ripple).reshape(nodes.shape[:2])

    def _weighted(self, lam: np.ndarray, eta: np.ndarray, cost: float) -> np.ndarray:
        weighted = np.empty(len(self._weights))
        weighted[self._costs], weighted[self._c], weighted[self._g] = cost, lam, -eta
        weighted *= self._weights
        return weighted

    def g_change(self, at: Evaluation, dx: np.ndarray) -> np.ndarray:
        """g′·dx."""
        self._normals.data = at.slopes[self.layout.g_entries]
        return self._normals @ dx

    def g_pull(self, at: Evaluation, density: np.ndarray) -> np.ndarray:
        """The derivative of Σ weight·density·g by x."""
        self._normals_transposed.data = at.slopes[self.layout.g_entries]
        return self._normals_transposed @ (self.g_weights * density)

    def jacobian(self, at: Evaluation) -> np.ndarray:
        """The weighted entries of c′, at the layout's entries."""
        own = at.slopes[self.layout.c_entries]
        return np.concatenate([own, self._differences.data]) * self._entry_weights

    def hessian(self, point: Point, stiffness: np.ndarray, cost: float = 1.0) -> np.ndarray:
        """One triangle of the Lagrangian's Hessian plus g′ᵀ·stiffness·g′, as laid out."""
        unscaled = point.x * self.sizes
        weighted = self._weighted(point.lam, point.eta, cost) / self._row_sizes
        springs = self.split(stiffness * self._spring_scale)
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
            self.damping[..., None] * self.layout.ripple_curvature,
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
            self.grid,
            x[self.layout.state_index],
            x[self.layout.control_index],
            x[self.layout.parameter_index],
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
