"""Factorization of saddle point systems [[H, Aᵀ], [A, −C]], with their inertia.

QDLDL refactors a fixed pattern quickly but does not pivot, and H and C have zeros on their
diagonals. Regularising them spoils fine meshes and state constraints. Instead, each state x is
paired with the multiplier λ of the equation that defines it, and the exact change of variables
λ = λ′ + κx puts 2κA on the diagonal of H. The two get the same pattern, so that either may take the
place that the ordering eliminates first, and x takes it. Solution and inertia are unchanged.
"""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse as sp

# Unknowns without a partner (controls, end conditions) are regularised; refinement undoes that.
_PRIMAL_FLOOR = 1e-11
_DUAL_FLOOR = 1e-10
_ACCURACY, _SPARE = 1e-7, 0.1
_REFINEMENTS = 6

Entries = tuple[np.ndarray, np.ndarray]


class Pattern:
    """The places of a matrix's entries, and a solver that has ordered them. Repeats add up."""

    def __init__(
        self,
        hessian: Entries,
        jacobian: Entries,
        primal: int,
        partner: np.ndarray,
        shear: np.ndarray,
    ) -> None:
        """`hessian` holds one triangle. Row i defines unknown `partner[i]`, or none if negative."""
        size = primal + len(partner)
        self.paired_rows = paired = np.flatnonzero(partner >= 0)
        self.partners, self.shear = partner[paired], shear[paired]
        twins = self.partners, primal + paired

        self.sheared = np.flatnonzero(partner[jacobian[0]] >= 0)
        sheared_rows, sheared_columns = jacobian[0][self.sheared], jacobian[1][self.sheared]
        on_diagonal = partner[sheared_rows] == sheared_columns
        self.sheared_by = shear[sheared_rows] * (1 + on_diagonal)
        everything = np.arange(size)
        rows = np.concatenate(
            [hessian[0], primal + jacobian[0], partner[sheared_rows], everything, twins[1]]
        )
        columns = np.concatenate([hessian[1], jacobian[1], sheared_columns, everything, twins[0]])

        triangle = _TwinnedTriangle(twins, size, rows, columns)
        self.upper, self.lower = triangle.upper, triangle.upper.T
        self.solver = qdldl.Solver(self.upper, upper=True)
        turn = np.empty(size, dtype=np.intp)
        turn[self.solver.factors()[2]] = everything
        self.slots = slots = triangle.slots
        swap = turn[slots[twins[0]]] > turn[slots[twins[1]]]
        slots[twins[0]] += swap
        slots[twins[1]] -= swap
        self.places = triangle.places(slots[rows], slots[columns])
        self.diagonal_places = self.upper.indptr[1:].astype(np.intp) - 1
        self.owners = np.empty(size, dtype=np.intp)
        self.owners[slots] = everything


class SaddlePoint:
    """One pattern, factored again and again. Nothing else may use the pattern meanwhile."""

    def __init__(self, pattern: Pattern, x_weights: np.ndarray, c_weights: np.ndarray) -> None:
        self._pattern, self._x_weights, self._c_weights = pattern, x_weights, c_weights
        self.primal = len(x_weights)
        self._floor = np.concatenate([_PRIMAL_FLOOR * x_weights, -_DUAL_FLOOR * c_weights])
        self._floor[self.primal + pattern.paired_rows] = 0.0
        self._slot_floor = self._floor[pattern.owners]
        self._norm_weights = 1 / np.append(x_weights, c_weights)[pattern.owners]
        self._trusted = self._was_exact = False

    def factor(
        self,
        hessian: np.ndarray,
        jacobian: np.ndarray,
        shift: np.ndarray | float = 0.0,
        softness: float = 0.0,
    ) -> None:
        """Factor with H + shift and C = softness, both as densities."""
        pattern, diagonal = self._pattern, self._floor.copy()
        diagonal[: self.primal] += shift * self._x_weights
        coupling = np.zeros(len(pattern.shear))
        if softness:
            compliance = softness * self._c_weights
            diagonal[self.primal :] -= compliance
            coupling = -pattern.shear * compliance[pattern.paired_rows]
            diagonal[pattern.partners] += pattern.shear * coupling
        sheared = jacobian.take(pattern.sheared) * pattern.sheared_by
        entries = np.concatenate([hessian, jacobian, sheared, diagonal, coupling])
        data = np.bincount(pattern.places, entries, len(pattern.upper.data))
        pattern.upper.data = pattern.lower.data = data
        # After a solve with digits to spare, the next matrix, which is much alike, goes unchecked.
        self._trusted, self._was_exact = self._was_exact, False
        pattern.solver.update(pattern.upper, upper=True)

    def negative(self) -> int:
        """The number of directions of negative curvature, or −1 if the matrix is singular."""
        pivots = self._pattern.solver.factors()[1]
        if not (np.isfinite(pivots).all() and pivots.all()):
            return -1
        return max(self.primal - int(np.count_nonzero(pivots > 0)), -1)

    def solve(self, primal: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve with the last factorization."""
        pattern, right = self._pattern, np.concatenate([primal, dual])
        right[pattern.partners] += pattern.shear * dual[pattern.paired_rows]
        right = right[pattern.owners]
        answer = pattern.solver.solve(right)
        if not self._trusted:
            answer = self._refine(answer, right)
        answer = answer[pattern.slots]
        primal, dual = answer[: self.primal], answer[self.primal :]
        dual[pattern.paired_rows] += pattern.shear * primal[pattern.partners]
        return primal, dual

    def _refine(self, answer: np.ndarray, right: np.ndarray) -> np.ndarray:
        goal = _ACCURACY**2 * (right * right) @ self._norm_weights
        pattern, best, least = self._pattern, answer, np.inf
        overlap = pattern.upper.data[pattern.diagonal_places] + self._slot_floor
        for attempt in range(_REFINEMENTS):
            rest = right - pattern.upper @ answer - pattern.lower @ answer + overlap * answer
            size = (rest * rest) @ self._norm_weights
            if size <= goal:
                self._trusted = attempt == 0
                self._was_exact = self._trusted and size <= _SPARE**2 * goal
                return answer
            if not size < 0.25 * least:
                return answer if size < least else best
            best, least = answer, size
            answer = answer + pattern.solver.solve(rest)
        return answer


class _TwinnedTriangle:
    """An upper triangle in which twins are neighbours and share their pattern.

    It is laid out in blocks between nodes, where a node is a pair of twins or a single unknown.
    """

    def __init__(self, twins: Entries, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        widths = np.ones(size, dtype=np.intp)
        widths[twins[0]], widths[twins[1]] = 2, 0
        first = np.cumsum(widths) - widths  # each node's first slot, which also names the node
        first[twins[1]] = first[twins[0]]
        self.slots = first.copy()
        self.slots[twins[1]] += 1
        width = np.zeros(size, dtype=np.intp)
        width[first] = 1
        width[first[twins[0]]] = 2

        a, b = first[rows], first[columns]
        keys, self._block = np.unique(
            np.maximum(a, b) * size + np.minimum(a, b), return_inverse=True
        )
        block_column, block_row = np.divmod(keys, size)
        heights = width[block_row]
        totals = np.bincount(block_column, heights, size).astype(np.intp)
        twinned = np.flatnonzero(width == 2)
        lengths = totals.copy()
        lengths[twinned + 1] = totals[twinned]
        lengths[twinned] -= 1
        self._starts = np.concatenate([[0], np.cumsum(lengths)])
        above = np.cumsum(heights) - heights - (np.cumsum(totals) - totals)[block_column]
        self._offsets = above - block_row

        indices = np.empty(self._starts[-1], dtype=np.int32)
        for right in (0, 1):
            for down in (0, 1):
                row, column = block_row + down, block_column + right
                held = (down < heights) & (right < width[block_column]) & (row <= column)
                indices[(self._starts[column] + above + down)[held]] = row[held]
        identity = np.zeros(len(indices))
        identity[self._starts[1:] - 1] = 1.0
        self.upper = sp.csc_matrix((identity, indices, self._starts.astype(np.int32)), (size, size))

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where the entries go in the matrix's data, given the slots that they ended up in."""
        column, row = np.maximum(rows, columns), np.minimum(rows, columns)
        return self._starts[column] + self._offsets[self._block] + row
