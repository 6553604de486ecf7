"""Where each unknown, row and matrix entry of the discrete problem lies.

In x come the states at the start of each segment, then the states and controls of each point, then
the static unknowns. The rows are the costs, then c, then g: in each group those of every point,
then those of the ends, then those of the readings. Formulas are evaluated in tables instead, which
hold one formula or derivative at all points, then the next. A layout depends on the formulas and
on counts of intervals alone, so runs share it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workbench.ode.formulas.equations import Equations
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.linalg.blocks import IntervalBlocks
from workbench.ode.linalg.sparse_ldl import Pattern
from workbench.ode.pool import Pooled

# Small enough not to disturb the Hessian's own pivots, large enough to be a sound pivot itself.
_SHEAR = 1e-3
_MOST_KEPT = 16  # enough for the meshes of a few adaptive runs
_LARGEST_KEPT = 80_000  # derivatives; with its factors, such a layout takes some tens of MB
# An interval's sweep takes as long as _SWEEP_OVERHEAD + width³/_DENSE_GAIN sparse operations, as
# counted on the trial mesh. On longer meshes the sparse factors fill in more.
_SWEEP_OVERHEAD, _DENSE_GAIN = 150_000, 64
_NARROW = 50  # below this width, even full blocks take fewer operations than that overhead
_TRIAL_INTERVALS = 25  # the default mesh, whose pattern is needed anyway


class MeshShape(NamedTuple):
    scheme_name: str
    intervals: tuple[int, ...]  # in each segment
    readings: tuple[tuple[int, ...], ...]  # the break of each, by measurement

    def stand_in(self) -> Grid:
        starts = [index + np.arange(count) / count for index, count in enumerate(self.intervals)]
        breaks = np.append(np.concatenate(starts) / len(starts), 1.0)
        return Grid(breaks, self.scheme_name, len(starts))


class Layout:
    """Index arrays, and a sparse matrix whose data the user of a copy fills in."""

    def __init__(self, equations: Equations, shape: MeshShape) -> None:
        self._equations, self._grid = equations, shape.stand_in()
        misfits = (misfit.block for misfit in equations.misfits)
        self.blocks = equations.point.compact, equations.ends.block, *misfits
        self.counts = len(self._grid.tau), 1, *map(len, shape.readings)
        self._pattern_pool: deque[Pattern] = deque(maxlen=2)
        self._lay_out_unknowns(shape.readings)
        self._lay_out_rows()
        self._lay_out_jacobian()
        self._lay_out_hessian()

    def _lay_out_unknowns(self, readings: Sequence[Sequence[int]]) -> None:
        equations, grid, count = self._equations, self._grid, self.counts[0]
        states, width = equations.states, equations.states + equations.controls
        starts = np.arange(grid.segments * states).reshape(-1, states)
        inner = (starts.size + width * np.arange(count) + np.arange(width)[:, None]).T
        self.state_index = np.empty((count + grid.segments, states), dtype=np.intp)
        self.state_index[grid.end_rows[::2]] = starts
        self.state_index[grid.inner_rows] = inner[:, :states]
        self.control_index = inner[:, states:].copy()
        self.parameter_index = starts.size + inner.size + np.arange(equations.parameters)
        index = Trajectory(grid, self.state_index, self.control_index, self.parameter_index)
        statics = self.parameter_index[equations.local_statics][grid.point_segments]
        points = np.hstack([self.state_index[grid.point_rows], self.control_index, statics])
        self.z_tables = [points.T.copy(), index.ends().T]
        just_before = np.append(0, grid.node_rows[:, -1])  # the states' row at each break
        for breaks in map(list, readings):
            unused = self.control_index[[0] * len(breaks)]
            self.z_tables.append(index.join(self.state_index[just_before[breaks]], unused).T)
        self.z_index = _joined(self.z_tables)
        # As (state, interval, node).
        self.state_nodes = grid.states_by_interval(self.state_index).transpose(2, 0, 1).copy()
        # For each unknown: its entry of z, and its point, where −1 stands for none.
        size = starts.size + inner.size + equations.parameters
        self.x_kinds, self.x_points = np.empty(size, np.intp), np.full(size, -1)
        self.x_kinds[starts] = np.arange(states)
        self.x_kinds[self.parameter_index] = width + np.arange(equations.parameters)
        self.x_kinds[inner.T], self.x_points[inner.T] = np.arange(width)[:, None], np.arange(count)

    def _lay_out_rows(self) -> None:
        parts: list[list[np.ndarray]] = [[] for _ in self.blocks]
        cuts = [0]
        for group in range(3):
            for part, block, count in zip(parts, self.blocks, self.counts):
                height = block.counts[group]
                part.append(cuts[-1] + height * np.arange(count) + np.arange(height)[:, None])
                cuts.append(cuts[-1] + height * count)
        self.costs, self.c, self.g = (slice(*pair) for pair in pairwise(cuts[:: len(parts)]))
        self._row_tables = tables = [np.concatenate(part) for part in parts]
        self.row_index = _joined(tables)  # the row at each place of the tables
        self.g_index = _joined([part[2] for part in parts]) - self.g.start
        self.row_places = np.empty(cuts[-1], np.intp)
        self.row_places[self.row_index] = np.arange(cuts[-1])
        # For each row: its formula, and its point, or else −1. A reading counts as a running cost.
        self.row_kinds, self.row_points = np.zeros(cuts[-1], np.intp), np.full(cuts[-1], -1)
        self.row_kinds[tables[0]] = np.arange(len(tables[0]))[:, None]
        self.row_kinds[tables[1][:, 0]] = len(tables[0]) + np.arange(len(tables[1]))
        self.row_points[tables[0]] = np.arange(self.counts[0])

    def _lay_out_jacobian(self) -> None:
        """The formulas' derivatives, and then minus the slope of the states' polynomials."""
        grid, nodes = self._grid, self.state_nodes
        defects = self._row_tables[0][1 : 1 + len(nodes)]
        self.defect_rows = defects.T - self.c.start
        rows = [table[block.rows] for table, block in zip(self._row_tables, self.blocks)]
        columns = [table[block.columns] for table, block in zip(self.z_tables, self.blocks)]
        # The differences are a table as (stage, node, state, interval).
        stages = grid.scheme.stages
        by_stage = defects.reshape(len(nodes), -1, stages).transpose(2, 0, 1)
        self.rows = _joined([*rows, by_stage.repeat(stages + 1, axis=0)])
        self.columns = _joined([*columns, *[nodes.transpose(2, 0, 1)] * stages])
        self.formula_entries = sum(table.size for table in rows)
        self.c_entries = np.flatnonzero((self.rows >= self.c.start) & (self.rows < self.c.stop))
        self.g_entries = np.flatnonzero(self.rows >= self.g.start)
        self.jacobian_entries, self.normal_entries = (
            (self.rows.take(entries) - group.start, self.columns.take(entries))
            for entries, group in ((self.c_entries, self.c), (self.g_entries, self.g))
        )

    def _lay_out_hessian(self) -> None:
        """The formulas' curvature, then the damping, which couples one state within an interval."""
        nodes, ripple = self.state_nodes.transpose(2, 0, 1), self._grid.scheme.ripple
        pairs = np.nonzero(np.tri(len(nodes)))
        self.ripple_curvature = ripple[pairs[0]] * ripple[pairs[1]]
        parts = list(zip(self.blocks, self.z_tables))
        first, second = (
            _joined([*(z[block.hessian_entries[side]] for block, z in parts), nodes[pairs[side]]])
            for side in range(2)
        )
        self.hessian_entries = first, second
        # Whether the formulas' curvature is diagonal, so that its signs can show convexity.
        self.separable = all(np.array_equal(*block.hessian_entries) for block in self.blocks)
        self.formula_curvatures = len(first) - len(self.ripple_curvature) * nodes[0].size

    def pooled_pattern(self) -> Pooled[Pattern]:
        """A pattern holds factors too, so one run at a time borrows it."""
        return Pooled(self._pattern_pool, self.new_pattern)

    def new_pattern(self) -> Pattern:
        """The pattern of the Newton matrix, with w and η eliminated."""
        grid, anchored = self._grid, self._equations.anchored
        height = self.c.stop - self.c.start
        partner, shear = np.full(height, -1), np.zeros(height)
        partner[self.defect_rows] = self.state_index[grid.inner_rows]
        # With the factor 1/node, the shear adds a definite block for each Radau interval.
        shear[grid.by_interval(self.defect_rows)] = -_SHEAR / grid.scheme.state_nodes[:, None]
        anchors = self.counts[0] * self.blocks[0].counts[1] + np.arange(len(anchored))
        partner[anchors], shear[anchors] = self.z_tables[1][anchored, 0], 3 * _SHEAR
        entries = self.hessian_entries, self.jacobian_entries
        return Pattern(*entries, len(self.x_kinds), partner, shear)

    @cached_property
    def interval_blocks(self) -> IntervalBlocks:
        """The same matrix in dense blocks."""
        count, primal = self._grid.intervals, len(self.x_kinds)
        equalities = self._row_tables[0][self.blocks[0].equalities].T - self.c.start + primal
        defects, others = np.split(equalities, [self._equations.states], axis=1)
        free = np.hstack([self.control_index, others])
        rows, columns = self.jacobian_entries
        return IntervalBlocks(
            self.hessian_entries,
            (primal + rows, columns),
            primal + self.c.stop - self.c.start,
            self.state_nodes.transpose(1, 2, 0),
            *(table.reshape(count, -1) for table in (free, defects)),
        )

    @cached_property
    def strict(self) -> np.ndarray:
        """The rows of g that are simple bounds."""
        parts = self._equations.point, self._equations.ends
        point, ends = (np.arange(part.block.counts[2]) < part.bounds for part in parts)
        return _joined([point[None].repeat(self.counts[0], axis=0), ends])


def _joined(tables: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(tables, axis=None)


_kept = lru_cache(maxsize=_MOST_KEPT)(Layout)


def layout_of(instance: Instance, grid: Grid) -> Layout:
    readings = tuple(tuple(grid.breaks_at(data[:, 0]).tolist()) for _, data in instance.readings)
    shape = MeshShape(grid.scheme_name, tuple(grid.counts.tolist()), readings)
    return _layout(instance.equations, shape, len(grid.tau))


def _layout(equations: Equations, shape: MeshShape, points: int) -> Layout:
    block = equations.point.compact
    small = points * (len(block.rows) + len(block.hessian_entries[0])) <= _LARGEST_KEPT
    return (_kept if small else Layout)(equations, shape)


@lru_cache(maxsize=_MOST_KEPT)
def is_dense(equations: Equations, scheme_name: str) -> bool:
    """Whether a sweep over dense blocks is quicker than the sparse factorization."""
    grid = Grid.uniform(_TRIAL_INTERVALS, scheme_name)
    width = equations.states + grid.scheme.stages * (equations.states + equations.controls)
    if width < _NARROW or equations.segments > 1:  # the sweep knows of no jumps
        return False
    shape = MeshShape(scheme_name, (grid.intervals,), ((0,),) * len(equations.misfits))
    pooled = _layout(equations, shape, len(grid.tau)).pooled_pattern()
    factor = pooled.item.solver.factors()[0]
    operations = np.square(np.diff(factor.indptr), dtype=float).sum() / grid.intervals
    return operations > _SWEEP_OVERHEAD + (width + equations.parameters) ** 3 / _DENSE_GAIN
