"""A problem's target and control region on a mesh."""

from __future__ import annotations

import numpy as np

from workbench.elliptic.discretisation.space import Mesh
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.model.elliptic.structure import Samples

# A rank-1 lattice. Its points differ in every coordinate, which resolves an edge along an axis to
# 1/610 of a cell.
_LATTICE_SIZE, _LATTICE = 610, (1, 377, 163)
_POINTS_AT_ONCE = 400_000


def target_at(problem: EllipticSnapshot, x: np.ndarray) -> np.ndarray:
    """The target at the points x (dim, n), as (m, n)."""
    return np.array(
        [
            _interpolated(problem, component.array, x)
            if isinstance(component, Samples)
            else problem.at(component, x, f"target[{index}]")
            for index, component in enumerate(problem.target, 1)
        ]
    )


def _interpolated(problem: EllipticSnapshot, samples: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    from workbench.elliptic.discretisation.triangulation import Triangulation

    if samples.ndim == 1:
        return Triangulation(problem.domain, 0, 0, False).sampler(x)[0] @ samples
    low, high = problem.domain.box
    indices = (x.T - low) / (high - low) * (np.array(samples.shape) - 1)
    return map_coordinates(samples, indices.T, order=1, mode="nearest")


def region_shares(problem: EllipticSnapshot, mesh: Mesh) -> np.ndarray | None:
    """The part of each node's hat function that lies in the control region. None: all of it."""
    region = problem.region
    if region is None:
        return None
    cells, dimension = mesh.cells, len(mesh.nodes)

    def covered(chosen: np.ndarray, corner_weights: np.ndarray, hats: np.ndarray) -> np.ndarray:
        """For each node of these cells, the share of its hat on samples in the region."""
        step, portions = max(_POINTS_AT_ONCE // len(hats), 1), hats / hats.sum(axis=0)
        parts = [np.empty((0, hats.shape[1]))]
        for first in range(0, len(chosen), step):
            corners = mesh.nodes[:, chosen[first : first + step, : corner_weights.shape[1]]]
            inside = problem.at(region, corners @ corner_weights.T, "control.region") != 0
            parts.append(inside @ portions)
        return np.concatenate(parts)

    index = np.arange(_LATTICE_SIZE)[:, None]
    unit = (index * _LATTICE[:dimension] % _LATTICE_SIZE + 0.5) / _LATTICE_SIZE
    samples, hats = mesh.cell_samples(unit)
    # Cut cells show at their corners. Probes between them find regions smaller than a cell.
    count = samples.shape[1]
    corners = np.eye(count) * (1 - 1e-6) + 1e-6 / count
    probes = np.r_[corners, samples[:: 1 + len(cells) * len(samples) // _POINTS_AT_ONCE][1:]]
    mean = covered(cells, probes, np.ones((len(probes), 1)))
    shares = np.repeat(mean.round(), cells.shape[1], axis=1)
    cut = np.abs(mean - mean.round())[:, 0] > 1e-9
    shares[cut] = covered(cells[cut], samples, hats)

    volumes = np.repeat(mesh.cell_volumes(), cells.shape[1])
    nodal = np.bincount(cells.ravel(), volumes * shares.ravel()) / np.bincount(
        cells.ravel(), volumes
    )
    if not nodal.any():
        raise ProblemError("The region is too small for this mesh. Refine it.", "control.region")
    return nodal
