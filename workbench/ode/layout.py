"""Where each unknown, row and matrix entry of the discrete problem lies.

In x come the initial states, then the states and controls of each point, then the static unknowns.
The rows are the costs, then c, then g: in each group those of every point, then those of the ends.
A layout depends on the formulas and on the number of intervals alone, so runs share it.
"""

from __future__ import annotations

from collections import deque
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from workbench.ode.equations import Equations
from workbench.ode.grid import Grid
from workbench.ode.instance import Trajectory
from workbench.ode.kkt import Pattern

# Small enough not to disturb the Hessian's own pivots, large enough to be a sound pivot itself.
_SHEAR = 1e-3
_MOST_KEPT = 16
_LARGEST_KEPT = 80_000  # derivatives; with its factors, such a layout takes some tens of MB


class Layout:
    """Index arrays, and sparse matrices whose data the user of a copy fills in."""

    def __init__(self, equations: Equations, scheme_name: str, intervals: int) -> None:
        self._equations, self._grid = equations, Grid.uniform(intervals, scheme_name)
        self.blocks = equations.point.block, equations.ends.block
        self.counts = len(self._grid.tau), 1
        # A pattern holds factors too, so one run at a time borrows it.
        self.spare_patterns: deque[Pattern] = deque(maxlen=2)
        self._lay_out_unknowns()
        self._lay_out_rows()
        self._lay_out_hessian()
        self._lay_out_differences()

    def _lay_out_unknowns(self) -> None:
        equations, count = self._equations, self.counts[0]
        states, width = equations.states, equations.states + equations.controls
        starts = states + width * np.arange(count)[:, None]
        self.state_index = np.vstack([np.arange(states), starts + np.arange(states)])
        self.control_index = starts + np.arange(states, width)
        self.parameter_index = states + width * count + np.arange(equations.parameters)
        index = Trajectory(self._grid, self.state_index, self.control_index, self.parameter_index)
        self.block_columns = index.points(), index.ends()
        self.state_nodes = self._grid.states_by_interval(self.state_index).transpose(0, 2, 1).copy()
        # For each unknown: its entry of z, and its point, where −1 stands for none.
        kinds = np.arange(self.blocks[0].size)
        self.x_kinds = np.r_[kinds[:states], np.tile(kinds[:width], count), kinds[width:]]
        self.x_points = np.full(len(self.x_kinds), -1)
        self.x_points[starts + np.arange(width)] = np.arange(count)[:, None]

    def _lay_out_rows(self) -> None:
        """Stack costs, equalities and inequalities, so that the functions write them in place."""
        points, kinds, rows, columns = [], [], [], []
        offset = 0
        for group in range(3):
            for side, (block, count) in enumerate(zip(self.blocks, self.counts)):
                entries = block.entries[group]
                first, height = sum(block.counts[:group]), block.counts[group]
                points.append(np.repeat(np.arange(count) - side, height))
                kind = side * sum(self.blocks[0].counts) + first
                kinds.append(np.tile(kind + np.arange(height), count))
                firsts = offset - first + height * np.arange(count)[:, None]
                rows.append((firsts + block.rows[entries]).ravel())
                columns.append(self.block_columns[side][:, block.columns[entries]].ravel())
                offset += height * count
        self.row_cuts = np.cumsum([0, *map(len, points)]).tolist()
        self.entry_cuts = np.cumsum([0, *map(len, rows)]).tolist()
        self.costs, self.c, self.g = (slice(*self.row_cuts[i : i + 3 : 2]) for i in (0, 2, 4))
        self.c_entries, self.g_entries = (slice(*self.entry_cuts[i : i + 3 : 2]) for i in (2, 4))
        self.row_points, self.row_kinds = np.concatenate(points), np.concatenate(kinds)
        self.rows, self.columns = np.concatenate(rows), np.concatenate(columns)
        self.transposed = self._matrix(self.rows, self.columns, offset).T
        normals = self.rows[self.g_entries] - self.g.start, self.columns[self.g_entries]
        self.normals = self._matrix(*normals, offset - self.g.start)
        self.normals_transposed = self.normals.T

    def _lay_out_hessian(self) -> None:
        parts = list(zip(self.blocks, self.block_columns))
        first, second = (
            np.concatenate([at[:, block.hessian_entries[side]].ravel() for block, at in parts])
            for side in range(2)
        )
        self.curvature_entries = first, second
        # The damping couples the nodes of one state within an interval.
        nodes, ripple = self.state_nodes, self._grid.scheme.ripple
        left, right = np.nonzero(np.tri(nodes.shape[2]))
        self.ripple_curvature = np.tile(ripple[left] * ripple[right], (*nodes.shape[:2], 1))
        self.hessian_entries = (
            np.append(first, nodes[..., left]),
            np.append(second, nodes[..., right]),
        )

    def _lay_out_differences(self) -> None:
        """The linear part of c: minus the slope of the states' polynomials, times the width."""
        grid, height = self._grid, self.blocks[0].counts[1]
        points = np.arange(self.counts[0])[:, None]
        self._defect_rows = height * points + np.arange(self._equations.states)
        rows, columns, self.difference_weights, self.difference_intervals = (
            array.ravel()
            for array in np.broadcast_arrays(
                grid.by_interval(self._defect_rows)[..., None],
                self.state_nodes[:, None],
                -grid.scheme.derivative[:, None],
                np.arange(grid.intervals)[:, None, None, None],
            )
        )
        self.differences = self._matrix(rows, columns, self.c.stop - self.c.start)
        self.differences_transposed = self.differences.T
        self.jacobian_entries = (
            np.concatenate([self.rows[self.c_entries] - self.c.start, rows]),
            np.concatenate([self.columns[self.c_entries], columns]),
        )

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, height: int) -> sp.csr_matrix:
        """The rows must be in order."""
        starts = np.searchsorted(rows, np.arange(height + 1))
        parts = np.zeros(len(rows)), columns.astype(np.int32), starts.astype(np.int32)
        return sp.csr_matrix(parts, (height, len(self.x_kinds)))

    def new_pattern(self) -> Pattern:
        """The pattern of the Newton matrix, with w and η eliminated."""
        grid, anchored = self._grid, self._equations.anchored
        height = self.c.stop - self.c.start
        partner, shear = np.full(height, -1), np.zeros(height)
        partner[self._defect_rows] = self.state_index[1:]
        # With the factor 1/node, the shear adds a definite block for each Radau interval.
        nodes = np.tile(grid.scheme.state_nodes, grid.intervals)
        shear[self._defect_rows] = -_SHEAR / nodes[:, None]
        anchors = self.counts[0] * self.blocks[0].counts[1] + np.arange(len(anchored))
        partner[anchors], shear[anchors] = anchored, 3 * _SHEAR
        entries = self.hessian_entries, self.jacobian_entries
        return Pattern(*entries, len(self.x_kinds), partner, shear)

    @cached_property
    def strict(self) -> np.ndarray:
        """The rows of g that are simple bounds."""
        parts = self._equations.point, self._equations.ends
        point, ends = (np.arange(part.block.counts[2]) < part.bounds for part in parts)
        return np.concatenate([np.tile(point, self.counts[0]), ends])


_kept = lru_cache(maxsize=_MOST_KEPT)(Layout)


def layout_of(equations: Equations, grid: Grid) -> Layout:
    block = equations.point.block
    small = len(grid.tau) * (len(block.rows) + len(block.hessian_entries[0])) <= _LARGEST_KEPT
    return (_kept if small else Layout)(equations, grid.scheme_name, grid.intervals)
