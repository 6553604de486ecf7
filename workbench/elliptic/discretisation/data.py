"""A problem's data and regions on a mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.elliptic.discretisation.space import Mesh
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.model.elliptic.structure import Bounds, Field, Samples
from workbench.model.elliptic.values import position
from workbench.model.formulas.formula import Formula

Nodes = np.ndarray | slice
ALL = slice(None)
# A rank-1 lattice. Its points differ in every coordinate, which resolves an edge along an axis to
# 1/610 of a cell.
_LATTICE_SIZE, _LATTICE = 610, (1, 377, 163)
_POINTS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Sites:
    """Where a field has values: at the nodes, and at each of the `times` if there are any."""

    problem: EllipticSnapshot
    nodes: np.ndarray
    times: np.ndarray | None = None

    @property
    def slices(self) -> int:
        return 1 if self.times is None else len(self.times)

    @property
    def count(self) -> int:
        return self.slices * self.nodes.shape[1]

    def repeated(self, nodal: np.ndarray) -> np.ndarray:
        """What does not change in time, as a field."""
        return nodal if self.times is None else np.tile(nodal, self.slices)

    def split(self, field: np.ndarray) -> np.ndarray:
        """A field with an axis for the time, if there is one."""
        return field if self.times is None else field.reshape(*field.shape[:-1], self.slices, -1)

    def field(
        self, entries: Field, place: str, needed: Nodes = ALL, listed: bool = True
    ) -> np.ndarray:
        """As (m, sites). It is zero at the nodes where it is not needed."""
        x, values = (
            self.nodes[:, needed],
            np.zeros((len(entries), self.slices, self.nodes.shape[1])),
        )
        for index, entry in enumerate(entries):
            values[index][:, needed] = (
                _interpolated(self.problem, entry.array, x)
                if isinstance(entry, Samples)
                else self.problem.at(entry, x, place + f"[{index + 1}]" * listed, self._column)
            )
        return values.reshape(len(entries), -1)

    def bounds(self, bounds: Bounds, place: str, needed: Nodes = ALL) -> list[np.ndarray]:
        """The lower and the upper one. They are infinite where they are not needed."""
        found = self.problem.bounds_at(bounds, self.nodes[:, needed], place, self._column)
        sides = []
        for own, absent in zip(found, (-np.inf, np.inf)):
            side = np.full((len(own), self.slices, self.nodes.shape[1]), absent)
            side[..., needed] = own.reshape(len(own), -1, own.shape[-1])
            sides.append(side.reshape(len(own), -1))
        return sides

    def evaluated(self, formula: Formula, **fields: np.ndarray) -> np.ndarray:
        """A formula of fields with one component, whatever its values."""
        names = {name: field.reshape(self.slices, -1) for name, field in fields.items()}
        names |= {} if self._column is None else {"t": self._column}
        values = self.problem.evaluated(formula, self.nodes, **names)
        return np.broadcast_to(values, (self.slices, self.nodes.shape[1])).reshape(1, -1)

    def position(self, chosen: np.ndarray) -> str:
        return position(self.nodes, self._column, chosen.reshape(self.slices, -1))

    @property
    def _column(self) -> np.ndarray | None:
        return None if self.times is None else self.times[:, None]


def _interpolated(problem: EllipticSnapshot, samples: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    from workbench.elliptic.discretisation.triangulation import Triangulation

    if samples.ndim == 1:
        return Triangulation(problem.domain, 0, 0, False).sampler(x)[0] @ samples
    low, high = problem.domain.box
    indices = (x.T - low) / (high - low) * (np.array(samples.shape) - 1)
    return map_coordinates(samples, indices.T, order=1, mode="nearest")


def region_shares(problem: EllipticSnapshot, mesh: Mesh, place: str) -> np.ndarray | None:
    """The part of each node's hat function that lies in one of the regions. None: all of it."""
    region = problem.regions.get(place)
    if region is None:
        return None
    cells, dimension = mesh.cells, len(mesh.nodes)

    def covered(chosen: np.ndarray, corner_weights: np.ndarray, hats: np.ndarray) -> np.ndarray:
        """For each node of these cells, the share of its hat on samples in the region."""
        step, portions = max(_POINTS_AT_ONCE // len(hats), 1), hats / hats.sum(axis=0)
        parts = [np.empty((0, hats.shape[1]))]
        for first in range(0, len(chosen), step):
            corners = mesh.nodes[:, chosen[first : first + step, : corner_weights.shape[1]]]
            inside = problem.at(region, corners @ corner_weights.T, place) != 0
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
        raise ProblemError("The region is too small for this mesh. Refine it.", place)
    return nodal
