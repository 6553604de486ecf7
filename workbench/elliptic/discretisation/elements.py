"""Operators by finite elements, factorized once."""

from __future__ import annotations

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad, mul

from workbench.elliptic.discretisation.space import Mesh
from workbench.elliptic.discretisation.triangulation import Triangulation
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot


class ElementSpace:
    """Coordinates are nodal values times the roots of their weights."""

    symbol: np.ndarray | None = None

    def __init__(self, problem: EllipticSnapshot, mesh: Triangulation) -> None:
        if not len(mesh.free):
            raise ProblemError("The mesh has no interior node. Refine it.", "mesh")
        self.mesh: Mesh = mesh
        self._free, self._roots = mesh.free, np.sqrt(mesh.weights)
        if problem.operator.type == "lame":
            blocks, self.peclet = _lame(problem, mesh.basis), 0.0
        else:
            blocks, self.peclet = _transport(problem, mesh)
        # Components that do not interact share one block.
        interior = [[block.tocsr()[mesh.free][:, mesh.free] for block in row] for row in blocks]
        matrix = sparse.bmat(interior, format="csc")
        try:
            self._factors = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise ProblemError("The operator is singular on this mesh.", "operator") from None

    def _solved(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        columns = loads.take(self._free, axis=1).reshape(-1, self._factors.shape[0]).T
        values = self._factors.solve(columns, "T" if transposed else "N")
        field = np.zeros(loads.shape)
        field[:, self._free] = values.T.reshape(len(loads), -1)
        return field

    def rough(self) -> ElementSpace:
        return self

    def coordinates(self, field: np.ndarray) -> np.ndarray:
        return self._roots * field

    def response(self, load: np.ndarray) -> np.ndarray:
        return self.state(load)[1]

    def state(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field = self._solved(self.mesh.weights * load)
        return field, self.coordinates(field)

    def adjoint(self, z: np.ndarray) -> np.ndarray:
        return self._solved(self._roots * z, transposed=True)


def _laplacian(basis: skfem.Basis) -> sparse.spmatrix:
    return skfem.BilinearForm(lambda y, v, _: dot(grad(y), grad(v))).assemble(basis)


def _transport(problem: EllipticSnapshot, mesh: Triangulation) -> tuple[list[list], float]:
    """The blocks of −div(A∇y) + v·∇y + Cy, and the largest cell Péclet number."""
    operator, basis = problem.operator, mesh.basis
    if operator.type == "laplace":
        return [[_laplacian(basis)]], 0.0
    x = np.asarray(basis.global_coordinates())
    diffusion, least = problem.diffusion_at(x)
    flow = np.array([problem.at(f, x, "operator.convection") for f in operator.convection] or 0 * x)

    def form(y: skfem.DiscreteField, v: skfem.DiscreteField, _: dict) -> np.ndarray:
        flux = mul(diffusion, grad(y)) if len(diffusion) > 1 else diffusion[0, 0] * grad(y)
        return dot(flux, grad(v)) + dot(flow, grad(y)) * v

    transport = skfem.BilinearForm(form).assemble(basis)
    blocks = []
    for i, row in enumerate(operator.reaction):
        rates = np.zeros((len(row), basis.N))
        for rate, formula in zip(rates, row):
            rate[mesh.free] = problem.at(formula, mesh.nodes[:, mesh.free], "operator.reaction")
        blocks.append([sparse.diags(mesh.weights * rate) for rate in rates])
        blocks[i][i] = blocks[i][i] + transport
    along_flow = np.einsum("dc,dck->ck", flow.mean(axis=2), mesh.nodes[:, mesh.simplices])
    return blocks, float((np.ptp(along_flow, axis=1) / (2 * least.mean(axis=1))).max())


def _lame(problem: EllipticSnapshot, basis: skfem.Basis) -> list[list]:
    """The blocks of −νΔy − (λ + ν)∇div y."""
    nu, dilatation = problem.constants["nu"], problem.constants["lambda"]
    axes = range(problem.domain.dimension)

    def pair(i: int, j: int) -> sparse.spmatrix:
        return skfem.BilinearForm(lambda y, v, _: grad(y)[j] * grad(v)[i]).assemble(basis)

    divergence = compression = [[pair(i, j) for j in axes] for i in axes]
    if len(axes) == 3:
        # Quadratic tetrahedra would lock, so λ resists only each cell's mean change of volume.
        constants = basis.with_element(skfem.ElementTetP0())
        per_volume = sparse.diags(1 / basis.dx.sum(axis=1))
        means = [
            skfem.BilinearForm(lambda y, q, _, i=i: grad(y)[i] * q).assemble(basis, constants)
            for i in axes
        ]
        compression = [[means[i].T @ per_volume @ means[j] for j in axes] for i in axes]
    blocks = [[nu * divergence[i][j] + dilatation * compression[i][j] for j in axes] for i in axes]
    shear = nu * _laplacian(basis)
    for i in axes:
        blocks[i][i] = blocks[i][i] + shear
    return blocks
