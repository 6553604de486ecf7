"""The discrete Laplace problem on the square as a second-order cone program, for Clarabel."""

import clarabel
import numpy as np
from scipy import sparse


def cone_program(target, alpha, B, b, shares=None, tol=1e-8):
    """A Clarabel solver, and a function from its result to the cost and the nodal control.

    `target` is (m, n + 1, n + 1), and `shares` is each node's part in the control region. The
    unknowns are y at the interior nodes and u at the nodes of the region, node by node.
    """
    m, n = len(target), target.shape[1] - 1
    line = np.r_[0.5, np.ones(n - 1), 0.5]
    weights = np.outer(line, line).ravel()  # in units of a cell, so that the cost is not tiny
    shares = np.ones(len(weights)) if shares is None else shares
    inner, region = np.flatnonzero(weights == 1), np.flatnonzero(shares)
    target, unit = target.reshape(m, -1).T, sparse.eye(m)
    second = n**2 * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n - 1, n - 1))
    load = sparse.diags(shares).tocsr()[inner][:, region]
    cones = sparse.kron(sparse.eye(len(region)), np.vstack([np.zeros(m), -B]))
    matrix = sparse.bmat(
        [
            [sparse.kron(sparse.kronsum(second, second), unit), -sparse.kron(load, unit)],
            [None, cones],
        ],
        format="csc",
    )
    matrix.eliminate_zeros()
    states = m * len(inner)
    curvature = np.r_[np.ones(states), np.repeat(alpha * (weights * shares)[region], m)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    solver = clarabel.DefaultSolver(
        sparse.diags(curvature, format="csc"),
        np.r_[-target[inner].ravel(), np.zeros(m * len(region))],
        matrix,
        np.r_[np.zeros(states), np.tile(np.r_[1, -b], len(region))],
        [clarabel.ZeroConeT(states), *[clarabel.SecondOrderConeT(m + 1)] * len(region)],
        settings,
    )

    def read(result):
        control = np.zeros_like(target)
        control[region] = np.reshape(result.x[states:], (-1, m))
        return (result.obj_val + weights @ (target**2).sum(axis=1) / 2) / n**2, control.T

    return solver, read
