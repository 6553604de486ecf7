"""Meshes of triangles and tetrahedra, with nodes for linear or quadratic elements."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse, spatial

from workbench.elliptic.discretisation.grid import Grid
from workbench.elliptic.linalg.dissection import dissection_order
from workbench.model.elliptic.domain import Domain
from workbench.model.elliptic.meshes.locating import Locator
from workbench.model.elliptic.meshes.reading import volumes


class Triangulation:
    """Linear elements weigh their vertices; quadratic ones weigh the midpoints of their edges."""

    def __init__(self, domain: Domain, n: int, refine: int, quadratic: bool) -> None:
        points, cells = _shape(domain.shape, n) if domain.shape else domain.mesh
        flat = domain.dimension == 2
        kind = skfem.MeshTri if flat else skfem.MeshTet
        mesh = kind(points.T.copy(), cells.T.copy()).refined(refine)
        self._corners = mesh.p[:, mesh.t].min(axis=1)  # equal for the cells of one square or cube
        if quadratic and flat:
            self._corners = np.tile(self._corners, 3)
            mesh = _split_at_centres(mesh)
        elements = [
            [skfem.ElementTetP1, skfem.ElementTetP2],
            [skfem.ElementTriP1, skfem.ElementTriP2],
        ]
        self.basis = skfem.Basis(mesh, elements[flat][quadratic](), intorder=2)
        self.nodes: np.ndarray = self.basis.doflocs
        self.nodes[:, : mesh.nvertices] = mesh.p  # exactly, without the mapping's rounding
        self.simplices: np.ndarray = mesh.t.T
        self.cells: np.ndarray = self.basis.element_dofs.T
        weighed = self.cells[:, domain.dimension + 1 :] if quadratic else self.cells
        portions = np.repeat(self.cell_volumes() / weighed.shape[1], weighed.shape[1])
        self.weights: np.ndarray = np.bincount(weighed.ravel(), portions, self.basis.N)

    def cell_volumes(self) -> np.ndarray:
        return volumes(self.nodes.T, self.simplices)

    def cell_samples(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        barycentric = np.diff(np.sort(unit, axis=1), prepend=0, append=1, axis=1)
        local = self.basis.elem.doflocs
        return barycentric, barycentric @ np.c_[1 - local.sum(axis=1), local].T

    @cached_property
    def dissection(self) -> np.ndarray:
        return dissection_order(self.cells, self._corners)

    def linear_part(self) -> sparse.csr_array | None:
        """For quadratic elements in a solid: the nodal values of each vertex's linear hat."""
        mesh = self.basis.mesh
        if mesh.nvertices == self.basis.N:
            return None
        ends = np.r_[np.arange(mesh.nvertices).repeat(2), mesh.edges.T.ravel()]
        return sparse.csr_array((np.full(len(ends), 0.5), (np.arange(len(ends)) // 2, ends)))

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.nodes.T, self.simplices)

    def sampler(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        which, holders = self._locator.holding(x.T)
        cell, inside = np.zeros(x.shape[1], dtype=np.intp), np.zeros(x.shape[1], dtype=bool)
        cell[which], inside[which] = holders, True
        # A point of another mesh of the same curved domain may lie just outside this one.
        cell[~inside] = self._locator.centres.query(x.T[~inside])[1]
        local = self._locator.barycentric(x.T, cell)
        hats = local.clip(0)
        hats /= hats.sum(axis=1, keepdims=True)
        starts = np.arange(len(hats) + 1) * hats.shape[1]
        size = len(hats), len(self.weights)
        matrix = sparse.csr_array((hats.ravel(), self.simplices[cell].ravel(), starts), size)
        return matrix, inside


def _shape(shape: str, n: int) -> tuple[np.ndarray, np.ndarray]:
    if shape == "disk":
        rings = (n + 1) // 2
        circles = [np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) * k for k in range(1, rings + 1)]
        plane = np.concatenate([[0], *circles]) / rings
        points = np.c_[plane.real, plane.imag]
        return points, spatial.Delaunay(points).simplices
    grid = Grid(n + n % 2 if shape == "l-shape" else n, 3 if shape == "cube" else 2)
    points, cells = grid.nodes.T, grid.simplices
    if shape == "l-shape":
        kept = points[cells].mean(axis=1).min(axis=1) < 0.5
        used, renumbered = np.unique(cells[kept], return_inverse=True)
        return points[used], renumbered.reshape(-1, 3)
    return points, cells


def _split_at_centres(mesh: skfem.MeshTri) -> skfem.MeshTri:
    """Three triangles for one. Quadratic elements do not lock on such a mesh."""
    centres = mesh.nvertices + np.arange(mesh.nelements)
    thirds = [[mesh.t[i], mesh.t[(i + 1) % 3], centres] for i in range(3)]
    return skfem.MeshTri(np.c_[mesh.p, mesh.p[:, mesh.t].mean(axis=1)], np.hstack(thirds))
