"""Solves with E·A·Eᵀ + F·B·Fᵀ for changing diagonals A and B, by LAPACK's banded Cholesky."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from workbench.errors import ProblemError

ENTRIES = 250_000_000  # of the band: 2 GB
_FLOORS = 1 + np.array([1e-15, 1e-13, 1e-11, 1e-9])  # factors on the diagonal, against rounding


class NormalMatrix:
    """The band takes more operations than a sparse factorization, but runs far faster."""

    def __init__(self, E: sparse.csr_array, F: sparse.csr_array) -> None:
        both = sparse.hstack([E, F], format="csr")
        both.eliminate_zeros()
        pattern = abs(both) @ abs(both).T
        rows, columns = pattern.nonzero()

        def width(order: np.ndarray) -> int:
            place = np.argsort(order)
            return int((place[rows] - place[columns]).max()) + 1

        orders = np.arange(E.shape[0]), reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self._order = min(orders, key=width)
        self._rows, shape = both[self._order], (width(self._order), E.shape[0])
        self._columns = self._rows.T.tocsr()
        if shape[0] * shape[1] > ENTRIES:
            raise ProblemError(
                f"With a state bound, this mesh needs a matrix of {shape[0] * shape[1]:,} entries; "
                f"the limit is {ENTRIES:,}. Use a coarser one.",
                "mesh",
            )
        self._band = np.empty(shape, order="F")

    def factor(self, A: np.ndarray, B: np.ndarray) -> None:
        matrix = sparse.tril(self._rows @ sparse.diags_array(np.append(A, B)) @ self._columns)
        for floor in _FLOORS:
            self._band[:] = 0.0
            self._band[matrix.row - matrix.col, matrix.col] = matrix.data
            self._band[0] *= floor
            if not linalg.lapack.dpbtrf(self._band, lower=True, overwrite_ab=True)[1]:
                return
        raise linalg.LinAlgError

    def solve(self, right: np.ndarray) -> np.ndarray:
        solution = np.empty(len(right))
        solution[self._order] = linalg.lapack.dpbtrs(self._band, right[self._order], lower=True)[0]
        return solution
