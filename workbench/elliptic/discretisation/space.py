"""What the Newton methods need of a discretised operator."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse


class Mesh(Protocol):
    """Nodes with quadrature weights. The mesh's vertices come first among the nodes."""

    nodes: np.ndarray  # (dim, nodes)
    weights: np.ndarray

    def __hash__(self) -> int: ...

    @property
    def simplices(self) -> np.ndarray:
        """Triangles or tetrahedra, as rows of vertex numbers."""

    @property
    def cells(self) -> np.ndarray:
        """The nodes of each cell, its corners first."""

    def cell_volumes(self) -> np.ndarray: ...

    def cell_samples(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points of the unit cube (n, dim), mapped evenly into a cell.

        Returns their weights on the cell's corners, and each node's hat function at them.
        """

    def sampler(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix that interpolates nodal values at x (dim, n), and which points are inside."""


class BoundaryData(NamedTuple):
    """Fields of one component. With time, `values` holds the initial state too."""

    values: np.ndarray  # at the nodes where the state is given, and zero elsewhere
    flux: np.ndarray  # integrated against each node's hat function


class Equation(Protocol):
    """S = Λ⁻¹, from a load to its state. Both are fields (m, nodes), and loads are densities."""

    weights: np.ndarray  # of the L² product, in which `solve_adjoint` is the exact adjoint
    free: np.ndarray  # the nodes whose state is not given
    loaded: np.ndarray  # those whose load has any effect

    def solve(self, load: np.ndarray, boundary: BoundaryData | None = None) -> np.ndarray: ...

    def solve_adjoint(self, load: np.ndarray) -> np.ndarray: ...

    def shifted(self, rate: float | np.ndarray) -> Equation:
        """The equation of Λ + rate."""

    def pencil(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Sparse E and F with E y[free] = F load, for one component."""


class Space(Protocol):
    """S and its adjoint, as far as the cost sees the state.

    A field's *coordinates* are an array whose Euclidean norm is the field's norm in the cost, apart
    from values on the boundary, which no control changes.
    """

    symbol: np.ndarray | None  # S in coordinates, if it is diagonal there

    def rough(self) -> Space:
        """The same maps to six digits, where that is faster."""

    def coordinates(self, field: np.ndarray) -> np.ndarray: ...

    def response(self, load: np.ndarray) -> np.ndarray:
        """The coordinates of S load."""

    def state(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S load, as a field and in coordinates."""

    def adjoint(self, z: np.ndarray) -> np.ndarray:
        """The field S* z, for z in coordinates."""


class NodalSpace:
    """Coordinates are nodal values times the roots of their weights in the cost."""

    symbol: np.ndarray | None = None

    def __init__(self, equation: Equation, observed: np.ndarray | float) -> None:
        self._equation, weights = equation, equation.weights
        self._roots = np.sqrt(weights * observed)
        self._densities = self._roots / np.where(weights > 0, weights, 1)

    def rough(self) -> NodalSpace:
        return self

    def coordinates(self, field: np.ndarray) -> np.ndarray:
        return self._roots * field

    def response(self, load: np.ndarray) -> np.ndarray:
        return self.state(load)[1]

    def state(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field = self._equation.solve(load)
        return field, self.coordinates(field)

    def adjoint(self, z: np.ndarray) -> np.ndarray:
        return self._equation.solve_adjoint(self._densities * z)
