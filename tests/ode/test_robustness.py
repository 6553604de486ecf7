"""Awkward problems get their answer, and impossible ones get a status that says why."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from closed_forms import BOX, CLOSED_FORMS, problem, rest_to_rest
from gallery import ODE_NAMES, error_of, in_other_units, with_random_guess

import workbench as wb

FREE, BOXED = {"u": {}}, {"u": BOX}
LINE = {"x": (0, 1, "u")}
LOOSE = {"x": (0, None, "u")}
TWO = {"a": {}, "b": {}}


def where(**constraints):
    return {"constraints": constraints}


def turn(x, y):
    """The radius is conserved, so one end condition is one too many."""
    return problem(1, {"x": (1, x, "-u*y"), "y": (0, y, "u*x")}, FREE, "u^2")


AWKWARD = {
    "time_without_bounds_or_guess": (lambda: problem({}, rest_to_rest(1e6), BOXED, 0, "tf"), 2000),
    "time_guess_far_too_short": (
        lambda: problem({"guess": 0.01}, rest_to_rest(100), BOXED, 0, "tf"),
        20,
    ),
    "time_guess_far_too_long": (lambda: problem({"guess": 1e4}, rest_to_rest(), BOXED, 0, "tf"), 2),
    "root_undefined_at_the_guess": (lambda: problem(1, LINE, FREE, "u^2 - sqrt(u - 0.75)"), 0.5),
    "guess_on_a_saddle": (lambda: problem(1, LOOSE, FREE, "u^2", "(x^2 - 1)^2"), 0.75),
    "rank_deficient_at_rest": (
        lambda: problem(
            1, {"x": (0, 0, "a"), "y": (0, 0, "b"), "z": (0, 1, "x*b - y*a")}, TWO, "a^2 + b^2"
        ),
        2 * pi,
    ),
    "ends_on_the_state_bounds": (
        lambda: problem(
            1, {"x": (0, 1, "v", {"min": 0, "max": 1}), "v": (0, 0, "u", {"min": 0})}, FREE, "u^2"
        ),
        12,
    ),
    "redundant_end_conditions": (
        lambda: problem(
            1,
            LINE,
            FREE,
            "u^2",
            **where(boundary=["2*final(x) == 2"], integral=["integral(u) == 1"]),
        ),
        1,
    ),
    "redundant_limits": (
        lambda: problem(
            1, LOOSE, {"u": {"max": 1}}, "(u - 2)^2", **where(path=["u <= 1", "2*u <= 2"])
        ),
        1,
    ),
    "conserved_quantity": (
        lambda: problem(1, {"x": (1, 0, "-u*y"), "y": (0, 1, "u*x")}, FREE, "u^2"),
        pi**2 / 4,
    ),
    "end_condition_that_the_others_imply": (lambda: turn("cos(2)", "sin(2)"), 4),
    "end_condition_that_only_looks_implied": (
        lambda: problem(1, LOOSE | {"y": (0, "sin(3) + 1e-5", "3*cos(3*t) + 1e-5*u")}, FREE, "u^2"),
        1,
    ),
    "no_interior": (
        lambda: problem(
            1,
            {"x": (0, 0.5, "a - b")},
            TWO,
            "a^2 + 2*b^2",
            **where(path=["a + b <= 1", "a + b >= 1"]),
        ),
        11 / 16,
    ),
    "min_equals_max": (
        lambda: problem(
            1, {"x": (0, 1, "a + b")}, {"a": {"min": 0.25, "max": 0.25}, "b": {}}, "b^2"
        ),
        9 / 16,
    ),
    "unused_controls": (
        lambda: problem(1, LINE, {"u": {}, "idle": {}, "spare": {"min": 0}}, "u^2"),
        1,
    ),
    "huge_range_for_infinity": (lambda: problem(1, LINE, {"u": {"min": 0, "max": 1e9}}, "u^2"), 1),
    "state_far_from_zero": (
        lambda: problem(1, {"x": (1e7, 1e7 + 1, "v"), "v": (0, 0, "u")}, FREE, "u^2"),
        12,
    ),
    "abs_of_a_state": (lambda: problem(2, {"x": (1, None, "u")}, BOXED, "abs(x)"), 0.5),
    "abs_in_a_limit": (
        lambda: problem({"guess": 1}, rest_to_rest(), FREE, 0, "tf", **where(path=["abs(u) <= 1"])),
        2,
    ),
    "abs_in_a_budget": (
        lambda: problem(
            3,
            {"x": (0, None, "v"), "v": (0, 0, "u")},
            BOXED,
            0,
            "x",
            "maximize",
            **where(integral=["integral(abs(u)) <= 1"]),
        ),
        1.25,
    ),
    # The smooth stand-in would move x at no cost.
    "abs_that_must_not_be_relaxed": (
        lambda: problem(1, {"x": (0, None, "abs(u)")}, BOXED, "u^2", "-x"),
        -0.25,
    ),
    "coasting_at_the_tip_of_a_cone": (
        lambda: problem(
            3,
            {"x": (0, 0.6, "vx"), "y": (0, 0.8, "vy"), "vx": (0, 0, "a"), "vy": (0, 0, "b")},
            TWO | {"s": {"min": 0, "max": 1}},
            "s",
            **where(path=["a^2 + b^2 <= s^2"]),
        ),
        3 - sqrt(5),
    ),
    "coasting_with_a_norm_as_cost": (
        lambda: problem(
            3,
            {"x": (0, 0.6, "vx"), "y": (0, 0.8, "vy"), "vx": (0, 0, "a"), "vy": (0, 0, "b")},
            TWO,
            "sqrt(a^2 + b^2)",
            **where(path=["sqrt(a^2 + b^2) <= 1"]),
        ),
        3 - sqrt(5),
    ),
    "shortest_way_at_any_pace": (
        lambda: problem(1, {"x": (0, 3, "a"), "y": (0, 4, "b")}, TWO, "sqrt(a^2 + b^2)"),
        5,
    ),
    "saturation": (
        lambda: problem(1, {"x": (0, None, "min(max(u, -1), 1)")}, FREE, "u^2/10", "-x"),
        -0.9,
    ),
    "data_that_vanish_at_round_times": (
        lambda: problem(1, LOOSE, FREE, "(u - sin(20*pi*t))^2 + u^2"),
        0.25,
    ),
    "growth_beyond_the_guess": (
        lambda: problem(
            8, {"x": (1, None, "u*x")}, {"u": {"min": 0, "max": 1}}, "(1 - u)*x", sense="maximize"
        ),
        exp(7),
    ),
    "discounted_to_nothing": (
        lambda: problem(
            200,
            {"k": (1, 0, "-c", {"min": 0})},
            {"c": {"min": 0}},
            "exp(-0.1*t)*sqrt(c)",
            sense="maximize",
        ),
        sqrt(5),
    ),
}

IMPOSSIBLE = {
    "out_of_reach": (
        lambda: problem(1, rest_to_rest(), BOXED, "u^2"),
        "infeasible",
        "final(x) == 1",
    ),
    "barely_out_of_reach": (
        lambda: problem(1.999, rest_to_rest(), BOXED, "u^2"),
        "infeasible",
        "u <= 1",
    ),
    "never_in_reach": (
        lambda: problem({"guess": 1}, {"x": (0, 2, "u - x")}, BOXED, 0, "tf"),
        "infeasible",
        "final(x) == 2",
    ),
    "end_just_off_the_circle": (lambda: turn(0.7071, 0.7071), "infeasible", "more digits"),
    "too_little_time": (
        lambda: problem({"max": 1.5}, rest_to_rest(), BOXED, 0, "tf"),
        "infeasible",
        "tf <= 1.5",
    ),
    "contradiction": (
        lambda: problem(1, LOOSE, FREE, "u^2", **where(path=["x + u >= 1", "x + u <= 0"])),
        "infeasible",
        "x + u <= 0",
    ),
    "start_out_of_bounds": (
        lambda: problem(1, {"x": (0, None, "u", {"min": 1})}, FREE, "u^2"),
        "infeasible",
        "x >= 1",
    ),
    "budget_too_small": (
        lambda: problem(1, LINE, FREE, "x", **where(integral=["integral(u^2) <= 0.5"])),
        "infeasible",
        "integral(u^2)",
    ),
    "free_gain": (lambda: problem(1, LOOSE, FREE, 0, "x"), "unbounded", "grows"),
    "wrong_sense": (
        lambda: problem(1, LINE, FREE, "u^2", sense="maximize"),
        "unbounded",
        "u grows",
    ),
    "past_a_conjugate_point": (
        lambda: problem(4, {"x": (0, 0, "u")}, FREE, "u^2 - x^2"),
        "unbounded",
        "grows",
    ),
    "free_parameter": (
        lambda: problem(1, LOOSE, BOXED, "u^2", "p", parameters={"p": {}}),
        "unbounded",
        "p grows",
    ),
    "defined_nowhere": (
        lambda: problem(1, LOOSE, FREE, "u^2 + log(-1 - x^2)"),
        "undefined",
        "running cost",
    ),
    "dynamics_that_jump": (
        lambda: problem(1, {"x": (0, 1, "where(x < 0.5, 1, 2)*u")}, FREE, "u^2"),
        "discontinuous",
        "x′ jumps",
    ),
}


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
    infections = "0.3*(1 - u)*s*i"
    states = {"s": (0.999, None, f"-{infections}")}
    states["i"] = (0.001, None, f"{infections} - 0.1*i", {"max": 0.02})
    solution = wb.solve(problem(300, states, {"u": {"min": 0, "max": 0.7}}, "u"))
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
