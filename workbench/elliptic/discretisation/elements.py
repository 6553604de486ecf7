"""Operators by finite elements."""

from __future__ import annotations

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad, mul

from workbench.elliptic.discretisation.boundary import Boundary
from workbench.elliptic.discretisation.factorized import SparseEquation, mass
from workbench.elliptic.discretisation.triangulation import Triangulation
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot


def assembled(problem: EllipticSnapshot, mesh: Triangulation, boundary: Boundary) -> SparseEquation:
    free = ~boundary.fixed
    if not free.any():
        raise ProblemError("The mesh has no interior node. Refine it.", "mesh")
    loaded, upwinding = free, None
    if problem.operator.type == "lame":
        blocks = _lame(problem, mesh.basis)
    elif problem.operator.type == "laplace":
        blocks = [[_laplacian(mesh.basis)]]
    else:
        transport, upwinding = _transport(problem, mesh)
        if upwinding is not None:
            # A control on the boundary is no load in the cells.
            upwinding = upwinding.multiply(boundary.control_weights == 0).tocsr()
            loaded = free | (free @ abs(upwinding) > 0)
        blocks = []
        for i, row in enumerate(problem.operator.reaction):
            rates = np.zeros((len(row), len(free)))
            for rate, formula in zip(rates, row):
                rate[loaded] = problem.at(formula, mesh.nodes[:, loaded], "operator.reaction")
            blocks.append([mass(mesh.weights, upwinding, rate) for rate in rates])
            blocks[i][i] = blocks[i][i] + transport
    if problem.boundary:
        blocks[0][0] = blocks[0][0] + sparse.diags_array(boundary.transfer())
    matrix = sparse.csr_array(sparse.bmat(blocks, format="csr"))
    return SparseEquation(
        matrix, mesh, mesh.weights, free, loaded, upwinding, bool(problem.boundary)
    )


def _laplacian(basis: skfem.Basis) -> sparse.spmatrix:
    return skfem.BilinearForm(lambda y, v, _: dot(grad(y), grad(v))).assemble(basis)


def _transport(
    problem: EllipticSnapshot, mesh: Triangulation
) -> tuple[sparse.spmatrix, sparse.csr_array | None]:
    """−div(A∇y) + v·∇y, and the loads' part in streamline upwinding, where any cell needs it.

    Cells with a Péclet number above 1 test the equation with φ + τ v·∇φ in place of φ (SUPG).
    """
    operator, basis = problem.operator, mesh.basis
    x = np.asarray(basis.global_coordinates())
    diffusion, least = problem.diffusion_at(x)
    flow = np.array([problem.at(f, x, "operator.convection") for f in operator.convection] or 0 * x)
    mean = flow.mean(axis=2)
    reach = np.ptp(np.einsum("dc,dck->ck", mean, mesh.nodes[:, mesh.simplices]), axis=1)
    excess = np.maximum(reach / 2 - least.mean(axis=1), 0)  # diffusion that the cell lacks
    tau = (excess / np.maximum(dot(flow, flow).mean(axis=1), 1e-300))[:, None]

    def upwind(v: skfem.DiscreteField) -> np.ndarray | float:
        return tau * dot(flow, grad(v)) if tau.any() else 0.0

    def form(y: skfem.DiscreteField, v: skfem.DiscreteField, _: dict) -> np.ndarray:
        flux = mul(diffusion, grad(y)) if len(diffusion) > 1 else diffusion[0, 0] * grad(y)
        return dot(flux, grad(v)) + dot(flow, grad(y)) * (v + upwind(v))

    transport = skfem.BilinearForm(form).assemble(basis)
    if not tau.any():
        return transport, None
    loads = skfem.BilinearForm(lambda y, v, _: y * upwind(v))
    return transport, sparse.csr_array(loads.assemble(basis))


def _lame(problem: EllipticSnapshot, basis: skfem.Basis) -> list[list]:
    """The blocks of −νΔy − (λ + ν)∇div y."""
    nu, dilatation = problem.constants["nu"], problem.constants["lambda"]
    axes = range(problem.domain.dimension)
    slopes = [_slopes(basis, axis) for axis in axes]
    weights = sparse.diags_array(basis.dx.ravel())
    weighted = [(weights @ own).T.tocsr() for own in slopes]
    products = {(i, j): weighted[i] @ slopes[j] for i in axes for j in axes[i:]}
    shear = nu * sum(products[i, i] for i in axes)
    local = nu + dilatation * (len(axes) == 2)
    blocks = [
        [local * (products[i, j] if i <= j else products[j, i].T.tocsr()) for j in axes]
        for i in axes
    ]
    for i in axes:
        blocks[i][i] += shear
    if len(axes) == 2:
        return blocks
    # Quadratic tetrahedra would lock, so λ resists only each cell's mean change of volume.
    cells, points = basis.dx.shape
    integral = sparse.kron(sparse.eye_array(cells), np.ones((1, points)), format="csr") @ weights
    stiffness = sparse.diags_array(dilatation / basis.dx.sum(axis=1))
    means = [integral @ own for own in slopes]
    return [[blocks[i][j] + means[i].T @ stiffness @ means[j] for j in axes] for i in axes]


def _slopes(basis: skfem.Basis, axis: int) -> sparse.csr_array:
    """From values at the nodes to the derivative at each quadrature point of each cell."""
    values = np.stack([function.grad[axis] for (function,) in basis.basis], axis=2)
    nodes = np.broadcast_to(basis.element_dofs.T[:, None], values.shape)
    starts = np.arange(0, values.size + 1, values.shape[2], dtype=nodes.dtype)
    return sparse.csr_array((values.ravel(), nodes.ravel(), starts), (basis.dx.size, basis.N))
