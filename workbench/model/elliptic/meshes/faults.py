"""Seams, overlaps and loose parts. The state vanishes on every free face, as on a wall."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from workbench.model.elliptic.meshes.locating import Locator

_DEPTH = 1e-3  # of a cell's height: how far to either side of a free face other cells are sought
_JOIN = (
    "Join the parts before meshing, in Gmsh with BooleanFragments or Coherence, and save it again."
)


class Findings(NamedTuple):
    fault: str = ""  # why the mesh is no domain
    doubts: tuple[str, ...] = ()


def examined(points: np.ndarray, cells: np.ndarray) -> Findings:
    size = cells.shape[1]
    others = [[other for other in range(size) if other != corner] for corner in range(size)]
    faces, tips = np.sort(cells[:, others], axis=2).reshape(-1, size - 1), cells.ravel()
    order = np.lexsort(faces.T)
    twins = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
    first, second = order[twins], order[twins + 1]

    def place(point: np.ndarray) -> str:
        return f"({', '.join(f'{value + 0.0:.3g}' for value in point)})"

    def side(face: np.ndarray) -> np.ndarray:
        return np.sign(np.linalg.det(points[faces[face]] - points[tips[face], None]))

    folded = (side(first) == side(second)) | np.r_[False, np.diff(twins) == 1][: len(twins)]
    if folded.any():
        where = place(points[faces[first[folded.argmax()]]].mean(axis=0))
        return Findings(f"Cells of the mesh overlap near {where}. {_JOIN}")

    free = np.setdiff1d(order, np.r_[first, second])
    shares = np.vstack([np.ones(size - 1), 1 + 8 * np.eye(size - 1)])
    on_face = (shares / shares.sum(axis=1, keepdims=True)) @ points[faces[free]]
    inward = _DEPTH * (points[tips[free], None] - on_face)
    locator, owners = Locator(points, cells), (free // size).repeat(len(shares))
    on_face, inward = on_face.reshape(len(owners), -1), inward.reshape(len(owners), -1)
    probe, cell = locator.holding(on_face + inward)
    if (shared := cell != owners[probe]).any():
        return Findings(
            f"Parts of the mesh overlap near {place(on_face[probe[shared.argmax()]])}. {_JOIN}"
        )

    links = sparse.coo_array(
        (np.ones(len(first)), (first // size, second // size)), (len(cells),) * 2
    )
    count, parts = csgraph.connected_components(links, directed=False)
    probe, cell = locator.holding(on_face - inward)
    if (across := parts[cell] != parts[owners[probe]]).any():
        return Findings(
            f"The mesh has a seam near {place(on_face[probe[across.argmax()]])}: two parts touch "
            f"without sharing their vertices, which would act as a wall. {_JOIN}"
        )
    doubts = []
    if probe.size:
        doubts.append(
            f"The mesh has a slit or an open seam near {place(on_face[probe[0]])}, which acts as a "
            "wall where the state is zero; if none is meant, merge the vertices there."
        )
    if count > 1:
        loose = cells[(parts == np.bincount(parts).argmin()).argmax()]
        doubts.append(
            f"The mesh has {count:,} loose parts, the smallest near "
            f"{place(points[loose].mean(axis=0))}; on the boundary of each, the state is zero."
        )
    return Findings(doubts=tuple(doubts))
