"""The sparse factorization on fine meshes."""

from collections import deque

import numpy as np
import pytest
from positions import random_position

import workbench as wb
from workbench.ode.linalg.sparse_ldl import Pattern, SaddlePoint, floors
from workbench.ode.newton.system import NewtonSystem, Residual
from workbench.ode.pool import Pooled


def test_linear_solves_stay_exact_on_a_fine_mesh_with_a_stiff_barrier():
    solution = wb.CentralPath(intervals=1600, adaptive=False, tol=1e-9).solve(
        wb.example("bryson_denham")
    )
    assert solution.success
    position = solution.position()
    system, point = NewtonSystem.barrier(position), position.point
    assert system.factor()
    wanted = np.cos(np.arange(len(point.lam)) / len(point.lam))
    direction = system.solve(Residual(0 * point.x, wanted, 0 * point.w, 0 * point.w))
    np.testing.assert_allclose(position.at.c - position.moved(direction).at.c, wanted, atol=1e-5)


def test_factorization_fill_is_linear_in_the_mesh():
    def fill(intervals):
        layout = random_position(wb.example("goddard"), intervals).nlp.layout
        return layout.new_pattern().solver.factors()[0].nnz / intervals

    assert fill(1600) < 1.1 * fill(100)


def test_a_zero_pivot_never_gives_the_answer_of_the_former_matrix():
    nothing, first = np.empty(0, np.intp), np.zeros(1, np.intp)
    pattern = Pooled(
        deque(), lambda: Pattern((first, first), (nothing, nothing), 1, nothing, nothing)
    )
    matrix = SaddlePoint(pattern, np.ones(1), np.empty(0), np.empty(0))
    matrix.factor(np.array([2.0]), np.empty(0))
    assert matrix.solve(np.ones(1), np.empty(0))[0] == pytest.approx(0.5)
    matrix.factor(-floors(np.ones(1), np.empty(0)), np.empty(0))
    assert np.isnan(matrix.solve(np.ones(1), np.empty(0))[0]).all() and matrix.negative() == -1
