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
    solver = clarabel.DefaultSolver(
        sparse.diags(curvature, format="csc"),
        np.r_[-target[inner].ravel(), np.zeros(m * len(region))],
        matrix,
        np.r_[np.zeros(states), np.tile(np.r_[1, -b], len(region))],
        [clarabel.ZeroConeT(states), *[clarabel.SecondOrderConeT(m + 1)] * len(region)],
        _settings(tol),
    )

    def read(result):
        control = np.zeros_like(target)
        control[region] = np.reshape(result.x[states:], (-1, m))
        return (result.obj_val + weights @ (target**2).sum(axis=1) / 2) / n**2, control.T

    return solver, read


def quadratic_program(target, alpha, box=(-np.inf, np.inf), sparsity=0.0, ceiling=None, tol=1e-8):
    """The same for one component with bounds on u, an L¹ cost, and an upper bound on y.

    The unknowns are y and u at the interior nodes, and then |u| if it has a cost. On the boundary
    the control is zero, which the box must allow.
    """
    n = len(target) - 1
    line, count = np.r_[0.5, np.ones(n - 1), 0.5], (n - 1) ** 2
    second = n**2 * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n - 1, n - 1))
    one, none = sparse.eye(count), sparse.csc_matrix((count, count))
    rows = [([sparse.kronsum(second, second), -one, none], 0.0)]
    rows += [([none, s * one, none], s * end) for s, end in zip((-1, 1), box) if np.isfinite(end)]
    rows += [([none, sign * one, -one], 0.0) for sign in (-1, 1) if sparsity]
    rows += [([one, none, none], ceiling)] * (ceiling is not None)
    size = (3 if sparsity else 2) * count
    matrix = sparse.bmat([blocks for blocks, _ in rows], format="csc")[:, :size]
    matrix.eliminate_zeros()
    solver = clarabel.DefaultSolver(
        sparse.diags(np.repeat([1, alpha, 0], count)[:size], format="csc"),
        np.r_[-target[1:-1, 1:-1].ravel(), np.repeat([0, sparsity], count)][:size],
        matrix,
        np.repeat([level for _, level in rows], count),
        [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(matrix.shape[0] - count)],
        _settings(tol),
    )

    def read(result):
        control = np.pad(np.reshape(result.x[count : 2 * count], (n - 1, n - 1)), 1)
        return (result.obj_val + line @ target**2 @ line / 2) / n**2, control.reshape(1, -1)

    return solver, read


def _settings(tol):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    return settings
