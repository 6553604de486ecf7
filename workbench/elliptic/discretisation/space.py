"""What the Newton methods need of a discretised operator."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse


class Mesh(Protocol):
    """Nodes with quadrature weights. The mesh's vertices come first among the nodes."""

    nodes: np.ndarray  # (dim, nodes)
    weights: np.ndarray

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


class Space(Protocol):
    """Λ⁻¹ and its adjoint on a mesh.

    Fields are (m, nodes). Their *coordinates* are arrays whose Euclidean product is the L²
    product of the fields, apart from values on the boundary, where states vanish anyway.
    """

    mesh: Mesh
    symbol: np.ndarray | None  # Λ⁻¹ in coordinates, if it is diagonal there
    peclet: float  # the largest ratio of convection to diffusion within half a cell

    def rough(self) -> Space:
        """The same maps to six digits, where that is faster."""

    def coordinates(self, field: np.ndarray) -> np.ndarray: ...

    def response(self, load: np.ndarray) -> np.ndarray:
        """The coordinates of Λ⁻¹ load."""

    def state(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Λ⁻¹ load, as a field and in coordinates."""

    def adjoint(self, z: np.ndarray) -> np.ndarray:
        """The field Λ⁻* z, for z in coordinates."""
