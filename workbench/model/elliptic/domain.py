"""The domains of elliptic problems: four shapes, and meshes from files."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from workbench.errors import ProblemError, shown, suggestion
from workbench.model.elliptic.meshes.reading import MeshFile, read_mesh

SHAPES = {"square": 2, "cube": 3, "disk": 2, "l-shape": 2}


@dataclass(frozen=True)
class Domain:
    """One of `SHAPES`, or the name and content of a mesh file."""

    shape: str = ""
    file: str = ""
    data: bytes = field(default=b"", repr=False)

    @cached_property
    def _file(self) -> MeshFile:
        return read_mesh(self.file, self.data)

    @property
    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """The file's vertices (n, dim) and simplices (cells, dim + 1)."""
        return self._file.points, self._file.cells

    def facets_of(self, group: str) -> np.ndarray:
        """The facets of one of the file's groups, as rows of vertices."""
        if self.shape:
            raise ProblemError("Only a mesh file has groups. Choose the part by a region.")
        if group not in (groups := self._file.groups):
            hint = suggestion(group, groups) or f" It has {', '.join(map(shown, groups))}."
            if not groups:
                hint = " In Gmsh, add a physical curve or surface, and save in version 4.1."
            raise ProblemError(f"The mesh has no group {shown(group)} of facets.{hint}")
        return groups[group]

    @cached_property
    def findings(self) -> tuple[str, tuple[str, ...]]:
        """Why the mesh is no domain, if it is none; and what looks doubtful about it."""
        if self.shape:
            return "", ()
        from workbench.model.elliptic.meshes.faults import examined  # SciPy is slow to import

        fault, doubts = examined(*self.mesh)
        return fault, self._file.doubts + doubts

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape] if self.shape else self.mesh[0].shape[1]

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the bounding box."""
        if self.shape:
            ones = np.ones(self.dimension)
            return -ones if self.shape == "disk" else 0 * ones, ones
        return self.mesh[0].min(axis=0), self.mesh[0].max(axis=0)

    def scattered(self, count: int) -> np.ndarray:
        """Up to `count` points inside, as (dim, n), the same on every call."""
        random = np.random.default_rng(0)
        if not self.shape:
            points, cells = self.mesh
            corners = points[cells[random.integers(len(cells), size=count)]]
            return np.einsum("nk,nkd->dn", random.dirichlet([1] * cells.shape[1], count), corners)
        x = random.random((self.dimension, count))
        if self.shape == "disk":
            return np.sqrt(x[0]) * np.array([np.cos(2 * np.pi * x[1]), np.sin(2 * np.pi * x[1])])
        return x[:, x.min(axis=0) < 0.5] if self.shape == "l-shape" else x
