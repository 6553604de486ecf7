"""Krylov solves with algebraic multigrid, for solids that are too large to factorize."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyamg
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from workbench.errors import ProblemError

_ACCURACY, _MOST_STEPS = 1e-10, 400
_SMOOTHERS = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


class Multigrid:
    """Solves like SciPy's `splu`. `linear` embeds linear elements in quadratic ones."""

    def __init__(self, matrix: sparse.csr_array, linear: sparse.csr_array | None = None) -> None:
        self._matrix, self._linear = _compact(matrix), linear
        probe = np.cos(np.arange(matrix.shape[0]))
        image = matrix @ probe
        self._symmetric = np.abs(image - probe @ matrix).max() <= 1e-12 * np.abs(image).max()

    @cached_property
    def _transposed(self) -> Multigrid:
        return Multigrid(self._matrix.T.tocsr(), self._linear)

    @cached_property
    def _cycle(self) -> Callable[[np.ndarray], np.ndarray]:
        matrix, linear = self._matrix, self._linear
        if linear is None:
            return (
                pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu", **_SMOOTHERS)
                .aspreconditioner()
                .matvec
            )
        # Algebraic coarsening suits quadratic elements badly, so linear ones are the next level.
        coarse = sparse.csr_matrix(_compact((linear.T @ (matrix @ linear)).tocsr())).tobsr((3, 3))
        below = pyamg.smoothed_aggregation_solver(
            coarse, max_coarse=500, coarse_solver="splu"
        ).aspreconditioner()

        def cycle(right: np.ndarray) -> np.ndarray:
            x = np.zeros(len(right))
            gauss_seidel(matrix, x, right, sweep="forward")
            x += linear @ (below @ ((right - matrix @ x) @ linear))
            gauss_seidel(matrix, x, right, sweep="backward")
            return x

        return cycle

    def solve(self, columns: np.ndarray, trans: str = "N") -> np.ndarray:
        if trans == "T" and not self._symmetric:
            return self._transposed.solve(columns)
        return np.column_stack([self._solved(column) for column in columns.T])

    def _solved(self, right: np.ndarray) -> np.ndarray:
        if not (size := np.abs(right).max()) or not np.isfinite(size):
            return right
        method, cycle = cg if self._symmetric else bicgstab, self._cycle
        preconditioner = LinearOperator(self._matrix.shape, cycle, dtype=float)
        x, failed = method(
            self._matrix, right / size, rtol=_ACCURACY, maxiter=_MOST_STEPS, M=preconditioner
        )
        if failed:
            raise ProblemError(
                "Multigrid does not converge for this operator, as with a nearly incompressible "
                "solid or a negative reaction. Use a mesh that is small enough to factorize.",
                "mesh",
            )
        return size * x


def _compact(matrix: sparse.csr_array) -> sparse.csr_array:
    """With the 32-bit indices that PyAMG needs, and without entries that are only rounding."""
    matrix.data[
        np.abs(matrix.data) < 1e-14 * np.abs(matrix.diagonal()).repeat(np.diff(matrix.indptr))
    ] = 0
    matrix.eliminate_zeros()
    indices = (own.astype(np.int32, copy=False) for own in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, *indices), matrix.shape)
