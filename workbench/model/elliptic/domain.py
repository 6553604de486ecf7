"""The domains of elliptic problems: four shapes, and meshes from files."""

from __future__ import annotations

import codecs
import tempfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.data.sources import decoded

SHAPES = {"square": 2, "cube": 3, "disk": 2, "l-shape": 2}
# Formats that can include other files by name are left out, since a mesh may be an upload.
_READERS = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu"}
_SIMPLICES = {
    2: {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]},
    3: {"tetra": [[0, 1, 2, 3]]},
}


@dataclass(frozen=True)
class Domain:
    """One of `SHAPES`, or the name and content of a mesh file."""

    shape: str = ""
    file: str = ""
    data: bytes = field(default=b"", repr=False)

    @cached_property
    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """The file's vertices (n, dim) and simplices (cells, dim + 1)."""
        return _checked(*_read(self.file, self.data))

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


def volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The area of each triangle, or the volume of each tetrahedron."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    return np.abs(np.linalg.det(edges)) / (2 if points.shape[1] == 2 else 6)


def _read(name: str, data: bytes) -> tuple[np.ndarray, np.ndarray]:
    import meshio

    suffix = Path(name).suffix.lower()
    if suffix not in _READERS:
        raise ProblemError(
            f"The mesh {shown(name)} must be a {', '.join(_READERS)} file. "
            "`meshio convert` makes one from other formats."
        )
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\n" not in data:
        data = decoded(data, words_matter=False).encode()
    # meshio takes what there is of a Gmsh file that ends early.
    if suffix == ".msh" and b"$EndElements" not in data:
        raise ProblemError(
            f"{shown(name)} is cut short, or is not a Gmsh mesh: it has no $EndElements."
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mesh{suffix}")
        path.write_bytes(data.removeprefix(codecs.BOM_UTF8))
        try:
            # meshio.read would end the process on a bad file.
            mesh = getattr(meshio, _READERS[suffix]).read(str(path))
        except Exception:  # the readers fail in every way on damaged files
            raise ProblemError(f"{shown(name)} is not a readable {suffix} mesh.") from None
    dimension = max((block.dim for block in mesh.cells), default=0)
    if dimension < 2:
        raise ProblemError("The mesh has no triangles or tetrahedra.")
    pieces = []
    for block in (block for block in mesh.cells if block.dim == dimension):
        split = _SIMPLICES[dimension].get(block.type.rstrip("0123456789"))
        if split is None:
            raise ProblemError(f"The mesh has {block.type} cells. Use triangles or tetrahedra.")
        if block.data.ndim != 2 or block.data.shape[1] <= np.max(split):
            raise ProblemError("The mesh has cells whose vertices are missing.")
        pieces += [block.data[:, corners] for corners in split]
    return np.asarray(mesh.points, dtype=float), np.concatenate(pieces).astype(np.int64)


def _checked(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if points.ndim != 2 or not cells.size or cells.min() < 0 or cells.max() >= len(points):
        raise ProblemError("The mesh has cells whose vertices are missing.")
    # Gmsh lists a cell once for each physical group that holds it.
    _, first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)
    used, renumbered = np.unique(cells[np.sort(first)], return_inverse=True)
    points, cells = points[used], renumbered.reshape(-1, cells.shape[1])
    dimension = cells.shape[1] - 1
    if not np.isfinite(points).all():
        raise ProblemError("The mesh has a coordinate that is not a finite number.")
    size = np.ptp(points, axis=0)
    if size[dimension:].sum() > 1e-9 * size.max():
        raise ProblemError("The triangles do not lie in the x-y plane. Mesh the volume instead.")
    points = np.ascontiguousarray(points[:, :dimension])
    volume = volumes(points, cells)
    if volume.min() <= 1e-14 * volume.max():
        raise ProblemError(f"Cell {volume.argmin() + 1} of the mesh is flat.")
    return points, cells
