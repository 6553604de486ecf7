"""The sparse factorization on fine meshes."""

import numpy as np
from positions import random_position

import workbench as wb
from workbench.ode.newton.system import NewtonSystem, Residual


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
