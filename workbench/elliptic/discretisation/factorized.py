"""An equation as a sparse matrix, which is factorized once, or else solved by multigrid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from workbench.elliptic.discretisation.space import BoundaryData
from workbench.elliptic.discretisation.triangulation import Triangulation
from workbench.errors import ProblemError

FACTORIZED_SOLID = 40_000  # unknowns, beyond which multigrid is quicker
_SUPERLU: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.001,
    "options": {"SymmetricMode": True},
}


@dataclass(eq=False)
class SparseEquation:
    """matrix·y = (weights + upwinding)·load at the free nodes."""

    matrix: sparse.csr_array  # on all nodes. Components that do not interact share one block
    mesh: Triangulation
    weights: np.ndarray
    free: np.ndarray
    loaded: np.ndarray
    upwinding: sparse.csr_array | None = None
    may_float: bool = False  # the state is not given on the whole boundary

    @cached_property
    def _is_large(self) -> bool:
        unknowns = self.matrix.shape[0] * self.free.mean()
        return len(self.mesh.nodes) == 3 and unknowns > FACTORIZED_SOLID

    @cached_property
    def _order(self) -> np.ndarray | None:
        """Of the nodes, where SuperLU's own is poor: in solids, and for quadratic elements."""
        is_plain = self.mesh.cells.shape[1] == 3
        return None if is_plain or self._is_large else self.mesh.dissection

    @cached_property
    def _unknowns(self) -> np.ndarray:
        """Rows of the matrix, node by node."""
        nodes = (
            np.flatnonzero(self.free)
            if self._order is None
            else self._order[self.free[self._order]]
        )
        return (nodes[:, None] + np.arange(0, self.matrix.shape[0], len(self.free))).ravel()

    @cached_property
    def _factors(self) -> Any:
        matrix = self.matrix[self._unknowns][:, self._unknowns]
        if self.may_float:
            _check_anchored(matrix)
        if self._is_large:
            from workbench.elliptic.linalg.multigrid import Multigrid

            if (linear := self.mesh.linear_part()) is not None:
                own = linear[self.free][:, self.free[: linear.shape[1]]]
                linear = sparse.kron(own, sparse.eye_array(3), format="csr")
            return Multigrid(matrix, linear)
        own = {} if self._order is None else {"permc_spec": "NATURAL", "panel_size": 6}
        try:
            return splu(matrix.tocsc(), **_SUPERLU | own)
        except RuntimeError:
            raise ProblemError("The operator is singular on this mesh.", "operator") from None

    def _solved(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        factors = self._factors  # a singular operator is refused, whatever the load
        if not right.any():  # as at a cold start
            return np.zeros(right.shape)
        rows = right.reshape(-1, self.matrix.shape[0])
        field = np.zeros(rows.shape)
        field[:, self._unknowns] = factors.solve(
            rows.take(self._unknowns, axis=1).T, "T" if transposed else "N"
        ).T
        return field.reshape(right.shape)

    def solve(self, load: np.ndarray, boundary: BoundaryData | None = None) -> np.ndarray:
        right = self.weights * load
        if self.upwinding is not None:
            right += (self.upwinding @ load.T).T
        if boundary is None:
            return self._solved(right)
        values, flux = boundary
        return self._solved(right + flux - self.matrix @ values[0]) + values

    def solve_adjoint(self, load: np.ndarray) -> np.ndarray:
        p = self._solved(self.weights * load, transposed=True)
        return p if self.upwinding is None else p + (self.upwinding.T @ p.T).T / self.weights

    def shifted(self, rate: float | np.ndarray) -> SparseEquation:
        return replace(self, matrix=self.matrix + mass(self.weights, self.upwinding, rate))

    def pencil(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.matrix[self.free][:, self.free], mass(self.weights, self.upwinding)[self.free]


def mass(
    weights: np.ndarray, upwinding: sparse.csr_array | None, rate: float | np.ndarray = 1.0
) -> sparse.csr_array:
    """The matrix of the load rate·y."""
    lumped = sparse.diags_array(weights * rate, format="csr")
    return lumped if upwinding is None else lumped + upwinding.multiply(rate)


def _check_anchored(matrix: sparse.csr_array) -> None:
    """Refuse a piece of the mesh on which any constant can be added to the state."""
    count, pieces = connected_components(matrix, directed=False)
    held = np.abs(matrix.sum(axis=1)) > 1e-13 * abs(matrix).sum(axis=1)
    if len(np.unique(pieces[held])) < count:
        raise ProblemError(
            "The operator is singular: with only Neumann conditions, the state is known up to a "
            "constant. Add a Dirichlet or Robin part, or a reaction.",
            "boundary",
        )
