"""The parts of the boundary on a mesh."""

from __future__ import annotations

import numpy as np

from workbench.elliptic.discretisation.data import Sites
from workbench.elliptic.discretisation.space import BoundaryData
from workbench.elliptic.discretisation.triangulation import Triangulation
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot


class Boundary:
    """Each part weighs the nodes of its facets. On the facets that no part takes, y = 0."""

    def __init__(self, problem: EllipticSnapshot, mesh: Triangulation) -> None:
        self._problem, self._mesh = problem, mesh
        own = mesh.basis.mesh
        self._facets = facets = own.boundary_facets()
        vertices = own.facets[:, facets].T
        edges = mesh.nodes.T[vertices[:, 1:]] - mesh.nodes.T[vertices[:, :1]]
        areas = np.sqrt(np.linalg.det(edges @ edges.mT)) / edges.shape[1]
        self._centres = mesh.nodes[:, vertices].mean(axis=2)

        self._weights, left = [], np.ones(len(facets), bool)
        self.control_weights = np.zeros(len(mesh.weights))
        self._givers = np.zeros(len(mesh.weights))  # how many parts give each node's state
        for index, part in enumerate(problem.boundary):
            left &= ~(taken := self._taken(index, left))
            portions = (areas[taken] / vertices.shape[1]).repeat(vertices.shape[1])
            self._weights.append(np.bincount(vertices[taken].ravel(), portions, len(mesh.weights)))
            self.control_weights += part.control * self._weights[-1]
            self._givers += (self._weights[-1] > 0) * (part.type == "dirichlet")
        self._givers[mesh.basis.get_dofs(facets[left]).all()] += 1
        self.fixed = self._givers > 0

    def _taken(self, index: int, left: np.ndarray) -> np.ndarray:
        part, place = self._problem.boundary[index], f"boundary[{index + 1}]"
        wanted = self._in_group(part.group) if part.group else np.ones(len(left), bool)
        if part.region:
            wanted &= self._problem.at(part.region, self._centres, f"{place}.region") != 0
        if wanted.any() and not (wanted & left).any():
            raise ProblemError("The part has no facet: earlier parts take them all.", place)
        if not wanted.any():
            raise ProblemError(
                "The part has no facet: it holds the centre of none on this mesh's boundary. "
                "Leave room for rounding, as in x > 1 - 1e-9, or refine the mesh.",
                place,
            )
        return wanted & left

    def _in_group(self, group: str) -> np.ndarray:
        """Whether each facet is one of the group's, or a piece of one."""
        mesh, domain = self._mesh, self._problem.domain
        cells = mesh.simplices[mesh.basis.mesh.f2t[0, self._facets]]
        inside = self._centres + 1e-6 * (mesh.nodes[:, cells].mean(axis=2) - self._centres)
        hats = Triangulation(domain, 0, 0, False).sampler(inside)[0]
        corners, shares = (own.reshape(cells.shape) for own in (hats.indices, hats.data))
        parents = np.take_along_axis(corners, shares.argsort(axis=1)[:, 1:], axis=1)
        members = set(map(frozenset, domain.facets_of(group).tolist()))
        return np.array([frozenset(parent) in members for parent in parents.tolist()])

    def transfer(self) -> np.ndarray:
        """The Robin coefficients, integrated against each node's hat function."""
        total = np.zeros(len(self.fixed))
        for number, (part, weights) in enumerate(zip(self._problem.boundary, self._weights), 1):
            if part.coefficient:
                place, own = f"boundary[{number}].coefficient", weights > 0
                values = self._problem.at(part.coefficient, self._mesh.nodes[:, own], place)
                if values.min() < 0:
                    raise ProblemError(
                        f"It must not be negative, but is {values.min():.4g}.", place
                    )
                total[own] += weights[own] * values
        return total

    def data(self, sites: Sites) -> BoundaryData:
        """Where Dirichlet parts meet, the mean of their values keeps a jump in its place."""
        values, flux = np.zeros((2, 1, sites.count))
        for number, (part, weights) in enumerate(zip(self._problem.boundary, self._weights), 1):
            if part.value:
                own = sites.field((part.value,), f"boundary[{number}].value", weights > 0, False)
                if part.type == "dirichlet":
                    values += own / sites.repeated(np.maximum(self._givers, 1))
                else:
                    flux += own * sites.repeated(weights)
        return BoundaryData(values, flux)
