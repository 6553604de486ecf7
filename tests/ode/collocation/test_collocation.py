"""The discrete problem."""

import numpy as np
import pytest

import workbench as wb


def test_runs_that_share_a_layout_do_not_disturb_each_other():
    solver = wb.CentralPath(intervals=17, adaptive=False)
    problems = [
        wb.example("bryson_denham").snapshot().with_constants(l=wall) for wall in (0.1, 0.2)
    ]
    alone = [solver.solve(problem).objective for problem in problems]
    runs = [solver.iterate(problem) for problem in problems]
    for _ in zip(*runs):
        pass
    assert [run.finish().objective for run in runs] == alone


def test_radau_objective_converges_with_order_five_and_the_estimate_follows():
    problem, exact = wb.example("hager_lq"), (np.e**3 - 1) / (np.e**3 + 2)
    meshes = [4, 8, 16]
    solutions = [
        wb.CentralPath(intervals=n, adaptive=False, tol=1e-11).solve(problem) for n in meshes
    ]
    errors = np.array([abs(solution.objective / exact - 1) for solution in solutions])
    assert np.polyfit(np.log(meshes), np.log(errors), 1)[0] == pytest.approx(-5, abs=0.2)
    ratios = [solution.error_estimate for solution in solutions] / errors
    assert (ratios > 0.95).all() and (ratios < 3).all()
