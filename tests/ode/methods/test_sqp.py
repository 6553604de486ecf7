"""SQP against independently computed sequences, and the theory of mesh independence."""

import numpy as np
import pytest

import workbench as wb
from workbench.studies.newton_sequences import Sequences, errors_of, full_steps
from workbench.studies.theory import measure_theory

# From a separate implementation of Euler SQP: the optimum, and the control errors of steps 0 to 4.
EULER = {
    10: (4.773988262, [0.5, 0.280, 0.0919, 9.13e-3, 8.58e-5]),
    50: (4.675883571, [0.5, 0.292, 0.0932, 9.26e-3, 8.91e-5]),
    250: (4.655591732, [0.5, 0.294, 0.0995, 1.05e-2, 1.12e-4]),
}


def euler(intervals, **settings):
    return wb.SQP(intervals=intervals, scheme="euler", full_steps=True, **settings)


@pytest.mark.parametrize("intervals", EULER)
def test_full_steps_converge_quadratically_to_rounding_with_an_exact_active_set(intervals):
    solution = euler(intervals, tol=1e-11).solve(wb.example("nonlinear_sqp"))
    optimum, errors = EULER[intervals]
    assert solution.success and solution.objective == pytest.approx(optimum, abs=1e-8)
    found = errors_of(solution)
    np.testing.assert_allclose(found[:5], errors, rtol=5e-3)
    assert (found[1:] / found[:-1] ** 2 < 1.25).all()
    assert len(solution.report()["residuals"]) == solution.iterations + 1
    w, eta = (np.array([*series.values()]) for series in (solution.last.w, solution.last.eta))
    assert (w * eta == 0).all() and (w >= 0).all() and eta.max() > 0


def test_newton_sequences_approach_the_continuous_one_like_h():
    problem = wb.example("nonlinear_sqp").snapshot()
    runs = tuple(
        full_steps(problem, intervals, 1.0, 1e-10) for intervals in (25, 50, 100, 200, 400)
    )
    assert Sequences(full_steps(problem, None, 1.0, 1e-10), runs).slope() == pytest.approx(
        1, abs=0.15
    )


def test_mesh_study_shows_level_steps_and_first_order():
    study = wb.mesh_study(wb.example("nonlinear_sqp"), euler(1), [50, 200, 800, 3200])
    assert set(study.table["status"]) == {"solved"} and np.ptp(study.table["steps"]) <= 1
    np.testing.assert_allclose(study.table["rate"][1:], 1, atol=0.02)
    assert len(study.plot()) == 3 and "rate" in repr(study)


def test_mesh_study_of_other_solvers():
    elliptic = wb.mesh_study(wb.example("laplace_ball"), wb.SemismoothNewton(), [16, 32, 64])
    np.testing.assert_allclose(elliptic.table["rate"][1:], 2, atol=0.1)
    exact = (np.e**3 - 1) / (np.e**3 + 2)
    radau = wb.mesh_study(wb.example("hager_lq"), wb.CentralPath(), [4, 8], reference=exact)
    assert [s.intervals for s in radau.solutions] == [4, 8]
    assert radau.table["rate"][1] == pytest.approx(5, abs=0.2)
    with pytest.raises(wb.ProblemError, match="twice"):
        wb.mesh_study(wb.example("hager_lq"), wb.SQP(), [4, 4])


@pytest.mark.parametrize(
    "name",
    ["nonlinear_sqp", "vanderpol_state", "rayleigh_control", "brachistochrone", "bryson_denham",
     "cstr", "goddard", "orbit_raising", "container_crane"],
)  # fmt: skip
def test_sqp_and_the_central_path_agree(name):
    problem = wb.example(name)
    solution = wb.SQP(intervals=40).solve(problem)
    other = wb.CentralPath(intervals=40, adaptive=False, tol=1e-8).solve(problem)
    assert solution.success and solution.objective == pytest.approx(other.objective, rel=1e-6)
    assert solution.steps[-1].length == 1


def test_a_state_constraint_without_strict_complementarity_on_a_fine_mesh():
    solution = wb.SQP(intervals=200).solve(wb.example("bryson_denham"))
    assert solution.success and solution.objective == pytest.approx(4, rel=1e-6)


def test_coercivity_is_the_control_weight_of_a_pure_effort_cost_and_fails_for_bang_bang():
    solution = wb.SQP().solve(wb.example("bryson_denham").snapshot().with_constants(alpha=3))
    assert (
        solution.coercivity() == pytest.approx(3, rel=1e-4) and "Coercivity" not in solution.message
    )
    solution = wb.SQP().solve(wb.example("double_integrator"))
    assert (
        solution.success and solution.coercivity() < 1e-6 and "Coercivity fails" in solution.message
    )


def test_a_saddle_is_no_success_and_the_default_leaves_it():
    wells = wb.ODEProblem(
        time={"end": 1},
        states={"x": {"initial": 0}},
        controls={"u": {}},
        dynamics={"x": "u"},
        objective={"running": "u^2", "terminal": "(x^2 - 1)^2"},
    )
    assert "no minimum" in wb.SQP(full_steps=True).solve(wells).message
    assert wb.SQP().solve(wells).objective == pytest.approx(0.75)


def test_an_sqp_solution_does_all_that_others_do():
    problem = wb.example("vanderpol_control")
    solution = wb.load_solution(wb.SQP(intervals=100).solve(problem).to_bytes())
    other = wb.solve(problem, adaptive=False, intervals=100, tol=1e-9, start=solution)
    assert solution.verify().ok and solution.plot()
    assert [arc.kind for arc in solution.arcs()] == [arc.kind for arc in other.arcs()]
    own, theirs = (
        run.sensitivities().trajectory("x1", "alpha")([1.0, 2.0]) for run in (solution, other)
    )
    np.testing.assert_allclose(own, theirs, atol=1e-4 * np.abs(theirs).max())
    assert wb.SQP(intervals=100).solve(problem, start=other).iterations <= 1


def test_the_split_keeps_the_bound_level_and_a_large_rho_loses_the_inf_sup_condition():
    theory = measure_theory(wb.example("vanderpol_control").snapshot())
    assert theory.split.max() < 3 * theory.inverse.min() < theory.unsplit[-1] / 100
    assert theory.unsplit[-1] / theory.unsplit[-2] == pytest.approx(10, rel=0.05)
    assert (
        (np.diff(theory.inf_sup) <= 1e-12).all()
        and theory.inf_sup[0] > 0.1
        and theory.inf_sup[-1] == 0
    )
    assert np.ptp(theory.sigma) < 0.06
    assert measure_theory(wb.example("hager_lq").snapshot()) is None
