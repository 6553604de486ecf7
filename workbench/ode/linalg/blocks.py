"""The Newton matrix cut into a dense block for each interval, and one for the rest.

A block's unknowns are the interval's states; its free ones, which are the controls and the
multipliers of pointwise equalities; and its border, which is its left state and the shared
unknowns. Below their rows come the defects. The head holds all that belongs to no interval.
"""

from __future__ import annotations

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from workbench.ode.linalg.sparse_ldl import Entries

_NARROW_BAND = 12  # half-widths that fit into a matrix for which the banded solver is quicker


class IntervalBlocks:
    """Unknowns are numbered as in the matrix: x, and then the multipliers of c."""

    def __init__(
        self,
        hessian: Entries,
        jacobian: Entries,
        size: int,
        nodes: np.ndarray,
        free: np.ndarray,
        defects: np.ndarray,
    ) -> None:
        """`hessian` holds one triangle, and `nodes` the states as (interval, node, state).

        `free` and `defects` have a row for each interval.
        """
        count, order = len(nodes), nodes.shape[2]
        inner = nodes[:, 1:].reshape(count, -1)
        turn, band = _banded_order(jacobian, size, defects[0], inner[0])
        own, defects = np.hstack([inner[:, turn], free]), defects[:, turn]
        # The half-width of the defects' derivative by the states, if it is stored as a band.
        self.band = band if _NARROW_BAND * band < len(turn) else None
        self.square_height = len(turn) if self.band is None else 3 * band + 1
        self.defects, self.states, self.free = defects, defects.shape[1], free.shape[1]
        self._size = size
        self._list_entries(hessian, jacobian)
        rows, columns = self._rows, self._columns

        owner = np.full(size, -1)
        owner[own] = owner[defects] = np.arange(count)[:, None]
        self.head_members = np.flatnonzero(owner < 0)
        row_owner, column_owner = owner.take(rows), owner.take(columns)
        # The initial states are the first interval's left state, and need no sharing for that.
        reach = np.full(size, -1)
        reach[nodes[0, 0]] = 0
        shared = np.unique(columns[(column_owner < 0) & (row_owner > reach.take(columns))])
        self.members = np.hstack([own, nodes[:, 0], shared[None].repeat(count, axis=0)])
        self.border, width = order + len(shared), self.members.shape[1]
        self.head_border = np.searchsorted(self.head_members, self.members[0, own.shape[1] :])
        # Where the next interval's border lies in this one's block.
        self.right_state = np.argsort(turn)[-order:]
        self.onward = np.r_[self.right_state, width - len(shared) : width]
        self.noise = np.random.default_rng(0).standard_normal(size)

        inside, outside = np.zeros((2, size), dtype=np.intp)
        inside[own], inside[defects] = np.arange(own.shape[1]), width + np.arange(self.states)
        outside[nodes[:, 0]] = own.shape[1] + np.arange(order)
        outside[shared] = np.arange(width - len(shared), width)
        block = np.maximum(row_owner, column_owner)
        row, column = (
            np.where(owners == block, inside.take(index), outside.take(index))
            for index, owners in ((rows, row_owner), (columns, column_owner))
        )
        self._place_entries(block, row, column)

    def _place_entries(self, block: np.ndarray, row: np.ndarray, column: np.ndarray) -> None:
        """Given each entry's block, or −1 for the head, and its row and column in that block."""
        count, width = self.members.shape
        self._at_head = np.flatnonzero(block < 0)
        self._head_places = tuple(
            np.searchsorted(self.head_members, side[self._at_head])
            for side in (self._rows, self._columns)
        )
        kept = np.flatnonzero((block >= 0) & (column < width))
        kept = kept[np.argsort(block.take(kept), kind="stable")]
        self._curved, self._defective = curved, defective = (
            kept[row[kept] < width],
            kept[row[kept] >= width],
        )
        self._curved_cuts, self._defective_cuts = (
            np.searchsorted(block[part], np.arange(count + 1)).tolist()
            for part in (curved, defective)
        )
        self._places = self._packed(row[curved], column[curved])
        self._onward_places = self._packed(self.onward[:, None], self.onward).ravel()
        self._defect_places = self._stored(row[defective] - width, column[defective])
        stacked = tuple((block * width + side)[curved] for side in (row, column))
        self._curvature = sp.coo_array((np.empty(len(curved)), stacked), (count * width,) * 2)
        self._matrix = sp.coo_array((np.empty(len(row)), (self._rows, self._columns)))

    def _stored(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Places in the columns of the defects: the states' as LAPACK wants them, then the rest."""
        states, height = self.states, self.square_height
        in_square = row if self.band is None else 2 * self.band + row - column
        beside = states * height + row + states * (column - states)
        return np.where(column < states, in_square + height * column, beside)

    def _packed(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Places in the three blocks that `curvature_blocks` returns, one after another."""
        states, width = self.states, self.members.shape[1]
        low, high = np.minimum(row, column), np.maximum(row, column)
        beside = np.where(high < states, row + states * column, low + states * high)
        rest = states * width + row - states + (width - states) * (column - states)
        return np.where(low < states, beside, rest)

    def _list_entries(self, hessian: Entries, jacobian: Entries) -> None:
        """Both triangles, and the diagonal once more."""
        diagonal = np.arange(self._size)
        rows, columns = (np.concatenate([*pair, diagonal]) for pair in zip(hessian, jacobian))
        self._mirrored = np.flatnonzero(rows != columns)
        self._rows = np.concatenate([rows, columns.take(self._mirrored)])
        self._columns = np.concatenate([columns, rows.take(self._mirrored)])

    def values(self, hessian: np.ndarray, jacobian: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """The entries, as the other methods take them."""
        triangle = np.concatenate([hessian, jacobian, diagonal])
        return np.concatenate([triangle, triangle.take(self._mirrored)])

    def matrix(self, values: np.ndarray) -> sp.coo_array:
        return _filled(self._matrix, values)

    def curvature(self, values: np.ndarray) -> sp.coo_array:
        """The blocks without their defects, along the diagonal of one matrix."""
        return _filled(self._curvature, values.take(self._curved))

    def fill_defects(self, index: int, values: np.ndarray, flat: np.ndarray) -> None:
        """Write one block's last rows, column by column."""
        part = slice(*self._defective_cuts[index : index + 2])
        flat[:] = 0.0
        np.add.at(flat, self._defect_places[part], values.take(self._defective[part]))

    def curvature_blocks(
        self, index: int, values: np.ndarray, later: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, 2B and C of one block's [[A, B], [Bᵀ, C]], where A belongs to the states.

        `later` is a quadratic in the next interval's border, which is added.
        """
        part, states = slice(*self._curved_cuts[index : index + 2]), self.states
        others = self.members.shape[1] - states
        cut = states * (states + others)
        flat = np.bincount(self._places[part], values.take(self._curved[part]), cut + others**2)
        np.add.at(flat, self._onward_places, later.ravel())
        top = flat[:cut].reshape(-1, states).T
        return top[:, :states], top[:, states:], flat[cut:].reshape(others, others).T

    def head(self, values: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
        """The head, with a quadratic in the first interval's border."""
        head = np.zeros((len(self.head_members),) * 2)
        np.add.at(head, self._head_places, values.take(self._at_head))
        np.add.at(head, np.ix_(self.head_border, self.head_border), quadratic)
        return head


def _banded_order(
    jacobian: Entries, size: int, defects: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, int]:
    """An order of an interval's states and defects that keeps coupled ones close, and the gap."""
    coupled = sp.csr_array((np.ones(len(jacobian[0])), jacobian), (size, size))[defects][:, states]
    turn = reverse_cuthill_mckee(coupled)
    rows, columns = coupled[turn][:, turn].nonzero()
    return turn, int(np.abs(rows - columns).max())


def _filled(pattern: sp.coo_array, values: np.ndarray) -> sp.coo_array:
    matrix = copy(pattern)
    matrix.data = values
    return matrix
