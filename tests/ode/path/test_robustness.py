"""Awkward problems get their answer, and impossible ones get a status that says why."""

from math import sqrt

import numpy as np
import pytest
from awkward import AWKWARD, BOXED, FREE, IMPOSSIBLE, LOOSE, epidemic
from closed_forms import BOX, CLOSED_FORMS, problem, rest_to_rest
from gallery import ODE_NAMES, error_of, in_other_units, with_random_guess

import workbench as wb


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems_get_their_answer(name):
    build, exact = AWKWARD[name]
    solution = wb.solve(build())
    assert solution.success, solution.message
    assert abs(solution.objective / exact - 1) <= 1.5 * solution.error_estimate <= 1.5e-6


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_impossible_problems_name_the_cause(name):
    build, status, cause = IMPOSSIBLE[name]
    solution = wb.solve(build())
    assert solution.status == status and cause in solution.message
    assert solution["x"](np.linspace(0, 1, 5)).shape == (5,)


def test_an_objective_without_a_bound_is_no_success_however_slowly_it_grows():
    assert not wb.solve(
        problem(1, LOOSE, {"u": {"guess": 1}}, "log(u)", sense="maximize"), max_steps=400
    ).success


def test_all_four_components_of_a_quaternion_may_be_given():
    rates = "-(b*p + c*q + d*r)", "a*p + c*r - d*q", "a*q + d*p - b*r", "a*r + b*q - c*p"
    states = {name: (int(name == "a"), 0.5, f"({rate})/2") for name, rate in zip("abcd", rates)}
    spins = {name: (0, 0, torque) for name, torque in zip("pqr", "uvw")}
    slew = problem(1, states | spins, dict.fromkeys("uvw", {}), "u^2 + v^2 + w^2")
    solution = wb.solve(slew)
    assert solution.success and "imply final(" in solution.message and solution.verify().ok
    # A turn by 120° about the diagonal.
    for found in (solution, wb.solve(slew, start=wb.load_solution(solution.to_bytes()))):
        assert found.objective == pytest.approx(12 * (2 * np.pi / 3) ** 2, rel=1e-6)
    # A warm start must not inherit the waiver: this end lies off the sphere.
    states = {name: (first, 0.6, rate) for name, (first, _, rate) in states.items()}
    beyond = problem(1, states | spins, dict.fromkeys("uvw", {}), "u^2 + v^2 + w^2")
    assert not wb.solve(beyond, start=solution, max_steps=200).success


@pytest.mark.parametrize("intervals", [10, 20, 40])
def test_a_fastest_turn_with_an_implied_end_condition_on_any_first_mesh(intervals):
    states = {"x": (1, "cos(2)", "-w*y"), "y": (0, "sin(2)", "w*x"), "w": (0, 0, "u")}
    solution = wb.solve(problem({}, states, {"u": BOX}, 0, "tf"), intervals=intervals)
    assert solution.success and solution.objective == pytest.approx(2 * sqrt(2), rel=1e-6)


def test_an_epidemic_that_explodes_under_the_guess_is_kept_to_its_limit():
    solution = wb.solve(epidemic())
    assert solution.success and solution.verify().ok
    # While i rests on its limit, each case causes exactly one more.
    t = np.array([60.0, 150.0])
    assert 3 * (1 - solution["u"](t)) * solution["s"](t) == pytest.approx(1, abs=1e-2)


def test_the_first_mesh_does_not_decide_where_a_car_reverses():
    states = {"x": (0, 0, "v*cos(a)"), "y": (0, 1, "v*sin(a)"), "a": (0, 0, "v*k")}
    parking = problem({}, states, {"v": BOX, "k": {"min": -0.5, "max": 0.5}}, 0, "tf")
    first, second = (wb.solve(parking, intervals=intervals) for intervals in (20, 33))
    assert first.success and second.success
    assert first.objective == pytest.approx(second.objective, rel=2e-6)
    # At the best time for each switch, H stays at −1 on both sides of it.
    assert first.hamiltonian(np.array([0.2, 0.4, 0.6, 0.9]) * first["tf"]) == pytest.approx(
        -1, abs=1e-2
    )
    pinned = wb.solve(parking, intervals=33, adaptive=False)
    assert "holds a switch" in pinned.message
    assert pinned.error_estimate > pinned.objective / first.objective - 1 > 1e-3


def test_rounding_does_not_give_an_unknown_its_size():
    # The stand-in for |u| moves no state, but tanh rounds differently in a large batch.
    states = {"x": (0.57, None, "u - 0.82*tanh(x)")}
    solution = wb.solve(problem(4, states, {"u": BOX}, "abs(x) + 0.3*abs(u)"))
    assert solution.success and solution.verify().ok and solution.scaling.sizes.min() > 1e-3


def test_a_late_clock_does_not_cost_digits():
    solution = wb.solve(problem({"guess": 1.7e9 + 1}, rest_to_rest(), BOXED, 0, "tf", start=1.7e9))
    assert solution.success and solution["tf"] - 1.7e9 == pytest.approx(2, abs=5e-6)


def test_an_objective_of_zero_says_what_its_error_refers_to():
    solution = wb.solve(problem(1, LOOSE, BOXED, "(x - sin(t)/2)^2"))
    assert solution.success and solution.objective < 1e-9 and "zero within" in solution.message


@pytest.mark.parametrize(
    ("settings", "status"),
    [({"max_steps": 3}, "step_limit"), ({"max_seconds": 1e-9}, "time_limit")],
)
def test_limits_end_a_run_with_its_last_iterate(settings, status):
    solution = wb.solve(wb.example("goddard"), **settings)
    assert solution.status == status and solution.iterations <= 3
    assert np.isfinite(solution["h"](0.01))


def test_a_mesh_too_large_for_the_problem_is_refused():
    states = {f"x{i}": (1, None, f"u - x{i}") for i in range(40)}
    with pytest.raises(wb.ProblemError, match="at most"):
        wb.CentralPath(intervals=50_000).iterate(problem(1, states, FREE, "u^2"))


@pytest.mark.parametrize("name", ODE_NAMES)
@pytest.mark.slow
def test_units_and_guesses_change_neither_the_answer_nor_its_honesty(name):
    original, random = wb.example(name), np.random.default_rng(len(name))
    plain = wb.solve(original)
    for _ in range(2):
        rescaled, unit = in_other_units(original, random)
        solution = wb.solve(rescaled)
        assert solution.success and error_of(solution, name, unit) <= solution.error_estimate
        assert solution.iterations <= 2 * plain.iterations + 40
    solution = wb.solve(with_random_guess(original, plain, random), max_steps=200)
    assert not solution.success or error_of(solution, name) <= solution.error_estimate


@pytest.mark.parametrize(
    "name", ["worst_of_two_end_costs", "reward_against_effort", "energy_budget", "river_crossing"]
)
def test_units_when_the_data_give_no_size(name):
    build, exact = CLOSED_FORMS[name]
    for seed in range(4):
        rescaled, unit = in_other_units(build(), np.random.default_rng(seed))
        solution = wb.solve(rescaled)
        assert solution.success and solution.objective / unit == pytest.approx(exact, rel=1e-6)
