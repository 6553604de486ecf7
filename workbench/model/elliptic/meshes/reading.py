"""Reads meshes of triangles or tetrahedra. Each refusal says how to save the file instead."""

from __future__ import annotations

import codecs
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.data.sources import decoded
from workbench.model.elliptic.meshes.groups import ENTITIES, entities_of, facet_groups

# Formats that can include other files by name are left out, since a mesh may be an upload.
_READERS = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu"}
_SIMPLICES = {
    2: {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]},
    3: {"tetra": [[0, 1, 2, 3]]},
}
_AS_GRID = "Save it as an unstructured grid: in ParaView, apply Append Datasets and save as .vtu."
_AGAIN = {
    ".msh": "Save it again from Gmsh, in version 2.2 or 4.1.",
    ".vtk": _AS_GRID,
    ".vtu": _AS_GRID,
}
_REMESH = "Mesh the geometry again, and save it anew."
_GROUPS = "Gmsh saves only physical groups: add a physical {}, or save with Mesh.SaveAll = 1."


class MeshFile(NamedTuple):
    points: np.ndarray  # (n, dim)
    cells: np.ndarray  # (cells, dim + 1)
    doubts: tuple[str, ...]
    groups: dict[str, np.ndarray]  # facets, as rows of vertices


def volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The area of each triangle, or the volume of each tetrahedron."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    return np.abs(np.linalg.det(edges)) / (2 if points.shape[1] == 2 else 6)


def read_mesh(name: str, data: bytes) -> MeshFile:
    suffix = Path(name).suffix.lower()
    if suffix not in _READERS:
        raise ProblemError(
            f"The mesh {shown(name)} must be a {', '.join(_READERS)} file. "
            "`meshio convert` makes one from other formats."
        )
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\n" not in data:
        data = decoded(data, words_matter=False).encode()
    mesh = _parsed(name, suffix, data.removeprefix(codecs.BOM_UTF8))
    every_point = np.asarray(mesh.points, dtype=float)
    points, cells, used = _checked(every_point, _simplices(mesh))
    entities = entities_of(data) if suffix == ".msh" else [{}] * 4
    groups = {
        name: np.searchsorted(used, facets[np.isin(facets, used).all(axis=1)])
        for name, facets in facet_groups(mesh, points.shape[1], entities).items()
    }
    raised = every_point.shape[1] > 2 and np.ptp(every_point[:, 2]) > 1e-9 * np.ptp(points)
    if points.shape[1] == 2 and (raised or entities[3]):
        doubt = (
            "The mesh file describes a solid but holds only a plane face of it, so the problem is "
            "a plane one; for the solid, add a physical volume in Gmsh and mesh it in 3D."
        )
        return MeshFile(points, cells, (doubt,), groups)
    return MeshFile(points, cells, (), groups)


def _parsed(name: str, suffix: str, data: bytes) -> Any:
    import meshio

    if suffix == ".msh":
        if b"$EndElements" not in data:  # meshio takes what there is of a file that ends early
            raise ProblemError(
                f"{shown(name)} is cut short, or is not a Gmsh mesh: it has no $EndElements. "
                + _AGAIN[suffix]
            )
        # meshio fails if only some entities have a physical group, as with Mesh.SaveAll.
        data = ENTITIES.sub(b"", data, count=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mesh{suffix}")
        path.write_bytes(data)
        try:
            # meshio.read would end the process on a bad file.
            return getattr(meshio, _READERS[suffix]).read(str(path))
        except Exception:  # the readers fail in every way on damaged files
            raise ProblemError(
                f"{shown(name)} is not a readable {suffix} mesh. {_AGAIN[suffix]}"
            ) from None


def _simplices(mesh: Any) -> np.ndarray:
    dimension = max((block.dim for block in mesh.cells), default=0)
    if dimension < 2:
        raise ProblemError(
            f"The mesh has no triangles or tetrahedra. {_GROUPS.format('surface or volume')}"
        )
    pieces = []
    for block in (block for block in mesh.cells if block.dim == dimension):
        split = _SIMPLICES[dimension].get(block.type.rstrip("0123456789"))
        if split is None:
            raise ProblemError(
                f"The mesh has {block.type} cells. Save it with triangles or tetrahedra: in Gmsh "
                "without Recombine, or in ParaView after Tetrahedralize."
            )
        if block.data.ndim != 2 or block.data.shape[1] <= np.max(split):
            raise ProblemError(f"The mesh has cells whose vertices are missing. {_REMESH}")
        pieces += [block.data[:, corners] for corners in split]
    return np.concatenate(pieces).astype(np.int64)


def _checked(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """The vertices that cells use, the cells, and those vertices' numbers in the file."""
    if points.ndim != 2 or not cells.size or cells.min() < 0 or cells.max() >= len(points):
        raise ProblemError(f"The mesh has cells whose vertices are missing. {_REMESH}")
    # Gmsh lists a cell once for each physical group that holds it.
    _, first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)
    used, renumbered = np.unique(cells[np.sort(first)], return_inverse=True)
    points, cells = points[used], renumbered.reshape(-1, cells.shape[1])
    dimension = cells.shape[1] - 1
    if not np.isfinite(points).all():
        raise ProblemError(f"The mesh has a coordinate that is not a finite number. {_REMESH}")
    size = np.ptp(points, axis=0)
    if size[dimension:].sum() > 1e-9 * size.max():
        raise ProblemError(
            "The triangles do not lie in the x-y plane. Turn them into it, or mesh the volume "
            "instead. " + _GROUPS.format("volume")
        )
    points = np.ascontiguousarray(points[:, :dimension])
    volume = volumes(points, cells)
    if volume.min() <= 1e-14 * volume.max():
        raise ProblemError(f"Cell {volume.argmin() + 1} of the mesh is flat. {_REMESH}")
    return points, cells, used
