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
_DUAL_FLOOR = 1e-8
_ACCURACY = 1e-7
_REFINEMENTS = 6

Entries = tuple[np.ndarray, np.ndarray]


class SaddlePoint:
    """One pattern, factored again and again. Repeated entries add up."""

    def __init__(
        self,
        hessian: Entries,
        jacobian: Entries,
        weights: tuple[np.ndarray, np.ndarray],
        partner: np.ndarray,
        shear: np.ndarray,
    ) -> None:
        """`hessian` holds one triangle. Row i defines unknown `partner[i]`, or none if negative."""
        self.primal = primal = len(weights[0])
        self._weights = np.concatenate(weights)
        size = len(self._weights)
        self._paired_rows = paired = np.flatnonzero(partner >= 0)
        self._partners, self._shear = partner[paired], shear[paired]
        twins = self._partners, primal + paired

        floor = np.concatenate([_PRIMAL_FLOOR * weights[0], -_DUAL_FLOOR * weights[1]])
        floor[twins[1]] = 0.0
        self._floor = floor

        self._sheared = np.flatnonzero(partner[jacobian[0]] >= 0)
        sheared_rows, sheared_columns = jacobian[0][self._sheared], jacobian[1][self._sheared]
        on_diagonal = partner[sheared_rows] == sheared_columns
        self._sheared_by = shear[sheared_rows] * (1 + on_diagonal)
        everything = np.arange(size)
        rows = np.concatenate(
            [hessian[0], primal + jacobian[0], partner[sheared_rows], everything, twins[1]]
        )
        columns = np.concatenate([hessian[1], jacobian[1], sheared_columns, everything, twins[0]])

        node = np.arange(size)
        node[twins[1]] = twins[0]
        self._upper = _twinned_pattern(node, rows, columns)
        self._lower = self._upper.T
        self._solver = qdldl.Solver(self._upper, upper=True)
        turn = np.empty(size, dtype=np.intp)
        turn[self._solver.factors()[2]] = everything
        swap = turn[twins[0]] > turn[twins[1]]
        self._slot = slot = everything.copy()
        slot[twins[0][swap]], slot[twins[1][swap]] = twins[1][swap], twins[0][swap]

        upper = self._upper
        keys = np.repeat(everything, np.diff(upper.indptr)) * size + upper.indices
        rows, columns = slot[rows], slot[columns]
        wanted = np.maximum(rows, columns) * size + np.minimum(rows, columns)
        self._places = np.searchsorted(keys, wanted)
        self._diagonal_places = upper.indptr[1:] - 1
        self._norm_weights = 1 / self._weights[slot]
        self._overlap = np.zeros(size)
        self._trusted = False

    def factor(
        self, hessian: np.ndarray, jacobian: np.ndarray, shift: float = 0.0, softness: float = 0.0
    ) -> int:
        """Factor with H + shift and C = softness, both as densities.

        Returns the number of directions of negative curvature, or −1 if the matrix is singular.
        """
        diagonal = self._floor.copy()
        diagonal[: self.primal] += shift * self._weights[: self.primal]
        compliance = softness * self._weights[self.primal :]
        diagonal[self.primal :] -= compliance
        coupling = -self._shear * compliance[self._paired_rows]
        diagonal[self._partners] += self._shear * coupling
        sheared = jacobian[self._sheared] * self._sheared_by
        entries = np.concatenate([hessian, jacobian, sheared, diagonal, coupling])
        data = np.bincount(self._places, entries, self._upper.nnz)
        self._upper.data = self._lower.data = data
        self._overlap = data[self._diagonal_places] + self._floor[self._slot]
        self._trusted = False
        self._solver.update(self._upper, upper=True)
        pivots = self._solver.factors()[1]
        if not (np.isfinite(pivots).all() and pivots.all()):
            return -1
        return max(self.primal - int(np.count_nonzero(pivots > 0)), -1)

    def solve(self, primal: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve with the last factorization."""
        right = np.concatenate([primal, dual])
        right[self._partners] += self._shear * dual[self._paired_rows]
        right = right[self._slot]
        answer = self._solver.solve(right)
        if not self._trusted:
            answer = self._refine(answer, right)
        answer = answer[self._slot]
        primal, dual = answer[: self.primal], answer[self.primal :]
        dual[self._paired_rows] += self._shear * primal[self._partners]
        return primal, dual

    def _refine(self, answer: np.ndarray, right: np.ndarray) -> np.ndarray:
        goal = _ACCURACY**2 * (right * right) @ self._norm_weights
        best, least = answer, np.inf
        for attempt in range(_REFINEMENTS):
            rest = right - self._upper @ answer - self._lower @ answer + self._overlap * answer
            size = (rest * rest) @ self._norm_weights
            if size <= goal:
                self._trusted = attempt == 0
                return answer
            if not size < 0.25 * least:
                return answer if size < least else best
            best, least = answer, size
            answer = answer + self._solver.solve(rest)
        return answer


def _twinned_pattern(node: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sp.csc_matrix:
    """An upper triangle in which unknowns of one node share their pattern; the identity on it."""
    size = len(node)
    ones = np.ones(len(rows), dtype=bool)
    graph = sp.csr_matrix((ones, (node[rows], node[columns])), shape=(size, size))
    full = (graph + graph.T)[node][:, node].tocsc()
    column = np.repeat(np.arange(size, dtype=full.indices.dtype), np.diff(full.indptr))
    keep = full.indices <= column
    column, row = column[keep], full.indices[keep]
    starts = np.concatenate([[0], np.cumsum(np.bincount(column, minlength=size))])
    return sp.csc_matrix(((row == column).astype(float), row, starts), shape=(size, size))
