"""Path following on a fixed mesh, and the theory that it should show."""

import threading

import numpy as np
import pytest
from gallery import error_of

import workbench as wb


def fixed(intervals, **settings):
    return wb.CentralPath(intervals=intervals, adaptive=False, **settings)


@pytest.mark.parametrize(
    "name",
    [
        "hager_lq",
        "bryson_denham",
        "brachistochrone",
        "vanderpol_control",
        "vanderpol_state",
        "rayleigh_control",
        "container_crane",
    ],
)
def test_reference_answers_on_200_intervals(name):
    solution = fixed(200).solve(wb.example(name))
    assert solution.success and solution.intervals == 200
    assert error_of(solution, name) < 1e-5


def test_costate_and_hamiltonian_of_the_regulator():
    solution, t = fixed(200).solve(wb.example("hager_lq")), np.linspace(0, 1, 37)
    costate = 2 * (np.exp(3) - np.exp(3 * t)) / (np.exp(1.5 * t) * (2 + np.exp(3)))
    np.testing.assert_allclose(solution.costate("x")(t), costate, atol=1e-6)
    np.testing.assert_allclose(solution["u"](t), -costate, atol=1e-6)
    np.testing.assert_allclose(
        solution.hamiltonian(t), 1 + costate[0] / 2 - costate[0] ** 2 / 2, atol=1e-6
    )


def test_costates_jump_at_the_junctions_of_a_state_constraint():
    solution = fixed(200, tol=1e-8).solve(wb.example("bryson_denham"))
    early = np.linspace(0, 0.3, 9)
    for t, sign in ((early, 1), (1 - early, -1)):
        np.testing.assert_allclose(solution.costate("x")(t), sign * 18, atol=0.01)
        np.testing.assert_allclose(solution.costate("v")(t), 6 - 18 * early, atol=0.002)


@pytest.mark.parametrize("name", ["vanderpol_control", "rayleigh_control"])
def test_newton_steps_do_not_depend_on_the_mesh(name):
    solutions = [fixed(n).solve(wb.example(name)) for n in (25, 50, 100, 200, 400, 800, 1600)]
    assert all(solution.success for solution in solutions)
    assert np.ptp([solution.iterations for solution in solutions]) <= 3


@pytest.mark.parametrize("name", ["batch_reactor", "double_integrator", "rayleigh_control"])
def test_slack_times_multiplier_is_mu_in_the_users_units(name):
    solution = fixed(40, centering=1e-5, sigma=0.3).solve(wb.example(name))
    (control, values), *_ = solution.last.controls.items()
    lower, upper = solution.bounds()[control]
    assert len(solution.path) > 8
    for point in solution.path:
        values, (at_lower, at_upper) = point.controls[control], point.eta.values()
        np.testing.assert_allclose((values - lower) * at_lower, point.mu, rtol=1e-3)
        np.testing.assert_allclose((upper - values) * at_upper, point.mu, rtol=1e-3)


def test_multipliers_are_densities_that_make_the_hamiltonian_stationary():
    last = fixed(60, tol=1e-8).solve(wb.example("vanderpol_control")).last
    at_lower, at_upper = last.eta.values()
    assert at_lower.max() > 0.1
    np.testing.assert_allclose(
        2 * last.controls["u"] + last.costates["x1"], at_lower - at_upper, atol=1e-6
    )


def test_distance_to_the_limit_falls_like_the_root_of_mu():
    path = (
        fixed(1500, sigma=0.3, centering=1e-3, tol=1e-10)
        .solve(wb.example("vanderpol_control"))
        .path
    )
    # Until the mesh can no longer see the layer at the junctions.
    near = [point for point in path if 1e-5 < point.mu < 1e-2]
    distances = [np.abs(point.controls["u"] - path[-1].controls["u"]).max() for point in near]
    slope = np.polyfit(np.log([point.mu for point in near]), np.log(distances), 1)[0]
    assert len(near) >= 5 and slope == pytest.approx(0.5, abs=0.05)


def test_nearly_active_set_grows_with_rho():
    solution = fixed(50, tol=1e-3).solve(wb.example("rayleigh_control"))
    sizes = [
        sum(mask.sum() for mask in solution.nearly_active(rho).values()) for rho in (1e-4, 1, 1e4)
    ]
    assert sizes[0] < sizes[1] < sizes[2]
    with pytest.raises(ValueError, match="rho"):
        solution.nearly_active(0)


def test_short_steps_converge_linearly_at_a_rate_free_of_the_mesh():
    problem, rates, counts = wb.example("vanderpol_control"), [], []
    for intervals in (50, 200, 800):
        solution = wb.ShortStep(sigma=0.6, intervals=intervals).solve(problem)
        assert solution.success
        limit = fixed(intervals, tol=1e-11).solve(problem).last.controls["u"]
        mus = [point.mu for point in solution.path]
        np.testing.assert_allclose(np.diff(np.log(mus)), np.log(0.6))
        # Later the layer at the junctions is thinner than the coarsest mesh.
        errors = [np.std(point.controls["u"] - limit) for point in solution.path[2:13]]
        assert (np.diff(errors) < 0).all()
        rates.append((errors[-1] / errors[0]) ** (1 / 10))
        counts.append(solution.iterations)
    assert max(rates) < np.sqrt(0.6) and np.ptp(rates) < 0.01 and np.ptp(counts) <= 1


def test_too_bold_a_sigma_leaves_the_path_and_keeps_its_iterates():
    solution = wb.ShortStep(sigma=0.02).solve(wb.example("rayleigh_control"))
    assert solution.status == "left_path" and not solution.success and "σ" in solution.message
    assert solution.path[0].step.on_path and not solution.path[-1].step.on_path
    assert solution.last.step.contraction > 1


def test_a_run_is_not_reached_by_later_changes():
    problem, solver = wb.example("vanderpol_control"), fixed(30)
    expected, run = solver.solve(problem), solver.iterate(problem)
    first = next(run)
    problem.alpha, solver.intervals = 5, 60
    assert first.step.number == 1 and run.solution is None
    assert run.finish().objective == expected.objective


def test_runs_on_threads_do_not_disturb_each_other():
    names, found = ["goddard", "cstr", "robbins", "goddard"], {}

    def solve(index):
        found[index] = wb.solve(wb.example(names[index])).objective

    threads = [threading.Thread(target=solve, args=(index,)) for index in range(len(names))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [found[index] for index in range(4)] == [
        wb.solve(wb.example(n)).objective for n in names
    ]
