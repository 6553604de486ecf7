"""Factorization of saddle point systems [[H, Aᵀ], [A, −C]], with their inertia.

QDLDL refactors a fixed pattern quickly but does not pivot, and H and C have zeros on their
diagonals. Regularising them spoils fine meshes and state constraints. Instead, each state x is
paired with the multiplier λ of the equation that defines it, and the exact change of variables
λ = λ′ + κx puts 2κA on the diagonal of H. The two get the same pattern, so that either may take the
place that the ordering eliminates first, and x takes it. Solution and inertia are unchanged.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp

from workbench.ode.pool import Pooled

# Unknowns without a partner (controls, end conditions) are regularised; refinement undoes that.
_PRIMAL_FLOOR = 1e-11
_DUAL_FLOOR = 1e-10
# A path equality adds 1/floor to the Hessian. The rounding of that must not drown a small pivot.
_PATH_FLOOR = 1e-8
EXACT = 1e-7  # the relative residual of a solve
_REFINEMENTS = 6  # refinement that needs more has stopped converging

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

        rows = np.concatenate([hessian[0], primal + jacobian[0]])
        columns = np.concatenate([hessian[1], jacobian[1]])
        triangle = _TwinnedTriangle(twins, size, rows, columns)
        self.upper, self.lower = triangle.upper, triangle.upper.T
        self.solver = qdldl.Solver(self.upper, upper=True)
        everything, turn = np.arange(size), np.empty(size, dtype=np.intp)
        turn[self.solver.factors()[2]] = everything
        self.slots = slots = triangle.slots
        swap = turn[slots[twins[0]]] > turn[slots[twins[1]]]
        slots[twins[0]] += swap
        slots[twins[1]] -= swap
        self.owners = np.empty(size, dtype=np.intp)
        self.owners[slots] = everything

        # The shear copies each entry of a row to the row of its twin. A lone row adds nothing.
        mates, factors = everything.copy(), np.zeros(size)
        mates[twins[0]], mates[twins[1]] = twins[1], twins[0]
        factors[twins[1]] = self.shear
        own = slice(len(hessian[0]), None)
        sheared_rows = mates.take(rows[own])
        self.sheared_by = factors.take(rows[own]) * (1 + (sheared_rows == jacobian[1]))
        self.dual_mates, self.dual_shear = mates[primal:], factors[primal:]
        self.slot_mates = mates.take(self.owners)
        self.slot_shear = factors.take(self.slot_mates) * (self.owners < primal)

        # Where each entry goes in the matrix's data.
        self.slot_diagonal = self.upper.indptr[1:].astype(np.intp) - 1
        columns = slots.take(columns)
        places = triangle.places(slots.take(rows), columns, slice(None))
        self.hessian, self.jacobian = places[: own.start], places[own]
        self.sheared = triangle.places(slots.take(sheared_rows), columns[own], own)
        self.diagonal = self.slot_diagonal.take(slots)
        self.coupling = self.slot_diagonal.take(np.maximum(slots[twins[0]], slots[twins[1]])) - 1

    def add_jacobian(self, data: np.ndarray, values: np.ndarray, entries: slice) -> None:
        np.add.at(data, self.jacobian[entries], values)
        np.add.at(data, self.sheared[entries], values * self.sheared_by[entries])


class SaddlePoint:
    """One pattern, factored again and again."""

    def __init__(
        self,
        pooled: Pooled[Pattern],
        x_weights: np.ndarray,
        c_weights: np.ndarray,
        steady: np.ndarray,
    ) -> None:
        """`steady` holds the Jacobian's last entries, which never change."""
        self._pooled, self._x_weights, self._c_weights = pooled, x_weights, c_weights
        self._pattern = pattern = pooled.item
        self.primal = len(x_weights)
        floor = floors(x_weights, c_weights)
        floor[self.primal + pattern.paired_rows] = 0.0
        self._slot_floor = floor.take(pattern.owners)
        self._norm_weights = 1 / np.concatenate([x_weights, c_weights]).take(pattern.owners)
        self._varying = slice(len(pattern.jacobian) - len(steady))
        self._steady = np.zeros(len(pattern.upper.data))
        self._steady[pattern.slot_diagonal] = self._slot_floor
        pattern.add_jacobian(self._steady, steady, slice(self._varying.stop, None))
        self._accuracy, self._trusted = EXACT, False

    def factor(
        self,
        hessian: np.ndarray,
        jacobian: np.ndarray,
        shift: np.ndarray | float = 0.0,
        softness: float = 0.0,
        accuracy: float = EXACT,
    ) -> None:
        """Factor with H + shift and C = softness, both as densities, for solves to `accuracy`."""
        pattern, self._data = self._pattern, self._steady.copy()
        np.add.at(self._data, pattern.hessian, hessian)
        pattern.add_jacobian(self._data, jacobian[self._varying], self._varying)
        if isinstance(shift, np.ndarray) or shift:
            np.add.at(self._data, pattern.diagonal[: self.primal], shift * self._x_weights)
        if softness:
            compliance = softness * self._c_weights
            coupling = -pattern.shear * compliance[pattern.paired_rows]
            np.add.at(self._data, pattern.diagonal[self.primal :], -compliance)
            np.add.at(self._data, pattern.coupling, coupling)
            np.add.at(self._data, pattern.diagonal[pattern.partners], pattern.shear * coupling)
        # QDLDL stops at a zero pivot in silence, and leaves the former factors beyond it.
        # So no factors are trusted before a solve has shown that they fit.
        self._accuracy, self._trusted = accuracy, False
        pattern.upper.data = pattern.lower.data = self._data
        pattern.solver.update(pattern.upper, upper=True)

    def negative(self) -> int:
        """The number of directions of negative curvature, or −1 if the matrix is singular."""
        pivots = self._pattern.solver.factors()[1]
        if np.count_nonzero(np.isfinite(pivots) & (pivots != 0)) < len(pivots):
            return -1
        return max(self.primal - int(np.count_nonzero(pivots > 0)), -1)

    def solve(self, primal: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve with the last factorization. If that met a zero pivot, the answer is NaN."""
        pattern, right = self._pattern, np.concatenate([primal, dual])
        right = right.take(pattern.owners) + pattern.slot_shear * right.take(pattern.slot_mates)
        answer = pattern.solver.solve(right) if self._trusted else self._checked(right)
        answer = answer.take(pattern.slots)
        sheared = pattern.dual_shear * answer.take(pattern.dual_mates)
        return answer[: self.primal], answer[self.primal :] + sheared

    def _checked(self, right: np.ndarray) -> np.ndarray:
        pattern = self._pattern
        overlap = self._data.take(pattern.slot_diagonal) + self._slot_floor

        def rest_of(answer: np.ndarray) -> np.ndarray:
            return right - pattern.upper @ answer - pattern.lower @ answer + overlap * answer

        answer, error, solves = refined(
            pattern.solver.solve, rest_of, right, self._norm_weights, self._accuracy
        )
        if solves == 1 and error <= self._accuracy**2 and right.any():
            self._trusted = True
        elif not error <= self._accuracy**2 and not pattern.solver.factors()[1].all():
            return np.full(len(right), np.nan)
        return answer


def floors(x_weights: np.ndarray, c_weights: np.ndarray) -> np.ndarray:
    """The regularisation of the diagonal."""
    dual = np.where(c_weights < 1, _PATH_FLOOR, _DUAL_FLOOR)  # the ends have the weight 1
    return np.concatenate([_PRIMAL_FLOOR * x_weights, -dual * c_weights])


def refined(
    solve: Callable[[np.ndarray], np.ndarray],
    rest_of: Callable[[np.ndarray], np.ndarray],
    right: np.ndarray,
    weights: np.ndarray,
    accuracy: float,
) -> tuple[np.ndarray, float, int]:
    """Iterative refinement. Returns the answer, its squared relative residual, and the solves."""
    whole = float((right * right) @ weights) or 1.0
    best = answer = solve(right)
    least = np.inf
    for solves in range(1, _REFINEMENTS + 1):
        rest = rest_of(answer)
        error = float((rest * rest) @ weights) / whole
        if error <= accuracy**2 or not error < 0.25 * least:
            return (answer, error, solves) if error < least else (best, least, solves)
        best, least = answer, error
        answer = answer + solve(rest)
    return answer, least, _REFINEMENTS + 1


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

        nodes = np.flatnonzero(width)
        a, b, bits = first.take(rows), first.take(columns), size.bit_length()
        keys = np.concatenate([np.maximum(a, b) << bits | np.minimum(a, b), nodes << bits | nodes])
        keys, blocks = np.unique(keys, return_inverse=True)
        block_column, block_row = keys >> bits, keys & (1 << bits) - 1
        heights = width.take(block_row)
        ends = np.cumsum(heights)
        offsets = ends - heights - block_row  # from a row to its place among all blocks' rows
        stacked = np.arange(ends[-1]) - offsets.repeat(heights)
        # A node's columns hold the same rows, down to the diagonal.
        bottoms = ends.take(np.flatnonzero(block_row == block_column))
        tops = np.concatenate([[0], bottoms[:-1]]).repeat(width[nodes])
        lengths = bottoms.repeat(width[nodes]) - tops - (width == 2)
        starts = np.concatenate([[0], np.cumsum(lengths)])
        self._shifts, self._offsets = starts[:-1] - tops, offsets.take(blocks[: len(rows)])
        indices = stacked.astype(np.int32).take(
            np.arange(starts[-1]) - self._shifts.repeat(lengths)
        )
        identity = np.zeros(len(indices))
        identity[starts[1:] - 1] = 1.0
        self.upper = sp.csc_matrix((identity, indices, starts.astype(np.int32)), (size, size))

    def places(self, rows: np.ndarray, columns: np.ndarray, entries: slice) -> np.ndarray:
        """Where entries go in the matrix's data, given slots within the blocks of `entries`."""
        places = self._shifts.take(np.maximum(rows, columns))
        places += self._offsets[entries]
        places += np.minimum(rows, columns)
        return places
