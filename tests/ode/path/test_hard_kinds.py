"""Growth, saturations, roots at the ends, unit vectors, coasting and switches over a ridge."""

from math import exp, hypot, log, sqrt

import numpy as np
import pytest
from awkward import BOXED, FREE, car, slow_swing_up, where
from closed_forms import BOX, problem, rest_to_rest
from scipy.optimize import brentq

import workbench as wb
from workbench.ode.newton.system import Position

SHARE = {"u": {"min": 0, "max": 1}}
PLANE = {"u": {}, "v": {}}
UNIT = where(path=["u^2 + v^2 == 1"])


def in_the_plane(x, y):
    return {"x": (0, x, "a"), "y": (0, y, "b"), "a": (0, 0, "u"), "b": (0, 0, "v")}


def epidemic_under_a_cap(rate, cap, days, seed=1e-5, recovery=0.3):
    """The optimum waits for the cap, and then holds it until the epidemic falls by itself."""
    cases, herd = f"{rate}*(1 - u)*s*i", recovery / rate
    states = {
        "s": (1, None, f"-{cases}"),
        "i": (seed, None, f"{cases} - {recovery}*i", {"max": cap}),
    }
    well = brentq(lambda s: 1 + seed - s + herd * log(s) - cap, herd, 1)
    exact = (well - herd - herd * log(well / herd)) / (recovery * cap)
    return problem(days, states, {"u": {"min": 0, "max": 0.8}}, "u"), exact


KNOWN = {
    # Suppressing the epidemic to the end is a local optimum too.
    "slow_epidemic": epidemic_under_a_cap(0.55, 0.03, 220),
    "fast_epidemic": epidemic_under_a_cap(0.8, 0.04, 150),
    # The state keeps to the circle, at an even pace.
    "round_a_ball_with_cheap_controls": (
        problem(
            10,
            {"x": (1.0, "cos(2)", "u"), "y": (0, "sin(2)", "v")},
            PLANE,
            "x^2 + y^2 + 0.5*(u^2 + v^2)",
            **where(path=["x^2 + y^2 >= 1"]),
        ),
        10 + 0.5 * 2**2 / 10,
    ),
    # x = sin(t)/2 is a singular arc of second order, which the state starts on.
    "singular_arc_behind_two_integrators": (
        problem(
            3,
            {"x": (0, None, "v"), "v": (0.5, None, "u")},
            BOXED,
            "1 + (x - sin(t)/2)^2*(1 + v^2)",
        ),
        3,
    ),
    # All is reinvested until one time constant before the end.
    "growth_of_two_stocks": (
        problem(
            9,
            {"x": (1e-3, None, "2*u*x"), "y": (0, None, "(1 - u)*x")},
            SHARE,
            0,
            "y",
            sense="maximize",
        ),
        1e-3 * exp(17) / 2,
    ),
    "growth_at_a_price": (
        problem(10, {"x": (1, None, "u*x")}, {"u": {"min": 0, "max": 4}}, "u^2", "-4*log(x)"),
        -40,
    ),
    # u = clip(2 − t, −1, 1), whose cost is −3 + 2t on the limit, and −(2 − t)² after it.
    "saturation_for_a_while": (
        problem(
            2, {"x": (0, None, "v"), "v": (0, None, "max(min(u, 1), -1)")}, FREE, "u^2", "-2*x"
        ),
        -2 - 1 / 3,
    ),
    # Below 0.5 a control costs and does nothing, so the rate 1 takes u = 1.5.
    "dead_zone": (
        problem(1, {"x": (0, 1, "max(u - 0.5, 0)")}, {"u": {"guess": 1}}, "u^2"),
        1.5**2,
    ),
    "saturated_gain": (
        problem(1, {"x": (1, None, "x*min(3*u, 0.6)")}, FREE, "u^2", "-5*log(x)"),
        0.04 - 3,
    ),
    # Buying costs 2 and selling brings 1, so with a worth of 1.5 + t/2 nothing moves until t = 1.
    "two_prices": (
        problem(
            2,
            {"x": (0, None, "2*max(u, 0) + min(u, 0)")},
            FREE,
            "u^2/2 - (1.5 + t/2)*u",
            "x",
        ),
        -1 / 24,
    ),
    "tank_run_dry": (problem({}, {"h": (9, 0, "-0.5*u*sqrt(h)")}, SHARE, 0, "tf"), 12),
    # With r = 2√x the rate is u.
    "root_at_the_start": (problem(2, {"x": (0, 9, "u*sqrt(x)")}, FREE, "u^2"), 6**2 / 2),
    "logarithm_at_the_end": (
        problem(1, {"x": (1, 0, "-1"), "y": (0, 1, "u")}, FREE, "u^2 - log(x)"),
        2,
    ),
    "unit_vector_against_a_drift": (
        problem({}, {"x": (0, 0, "u + 0.6"), "y": (0, 2, "v")}, PLANE, 0, "tf", **UNIT),
        2 / 0.8,
    ),
    "unit_vector_that_turns_round": (
        problem({}, in_the_plane(-1, 2), PLANE, 0, "tf", **UNIT),
        2 * sqrt(sqrt(5)),
    ),
    # Two burns of length s with s·(T − s)·thrust = distance.
    "coasting_far": (
        problem(
            20, in_the_plane(-6, 8), PLANE, "sqrt(u^2 + v^2)", **where(path=["u^2 + v^2 <= 4"])
        ),
        2 * (20 - sqrt(380)),
    ),
    "coasting_with_mass": (
        problem(
            6,
            in_the_plane(1, 2) | {"m": (1, None, "-0.1*m*sqrt(u^2 + v^2)")},
            PLANE,
            0,
            "m",
            sense="maximize",
            **where(path=["sqrt(u^2 + v^2) <= 1"]),
        ),
        exp(-0.1 * (6 - sqrt(36 - 4 * hypot(1, 2)))),
    ),
    # A turn takes at least its angle, and reversing lets the car turn on the spot in that time.
    "car_that_turns_on_the_spot": (car(0.1, 0.1, 2.0), 2.0),
    "car_that_turns_right_round": (car(0, 0, 3), 3),
    "drive_with_an_inflection": (
        problem({}, {"x": (0, 1, "v"), "v": (0, 0, "u^3")}, BOXED, 0, "tf"),
        2,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    described, exact = KNOWN[name]
    solution = wb.solve(described)
    assert solution.success, solution.message
    assert solution.objective == pytest.approx(exact, rel=2e-6)
    again = wb.load_solution(solution.to_bytes())
    assert again.position().at.objective == pytest.approx(solution.position().at.objective)


def test_a_saturation_gives_the_answer_of_a_bound():
    states = {"x": (2, None, "v"), "v": (0, None, "min(max(u, -1), 1)")}
    saturated = wb.solve(problem(5, states, FREE, "x^2 + 0.1*u^2"))
    bounded = wb.solve(problem(5, states | {"v": (0, None, "u")}, BOXED, "x^2 + 0.1*u^2"))
    assert saturated.objective == pytest.approx(bounded.objective, rel=2e-6)
    assert saturated.verify().ok and not saturated.warnings


def test_a_point_of_a_relaxation_is_never_offered_as_the_best_one():
    states = {"x": (0, 1, "v"), "v": (0, 0, "min(u, 1)")}
    described = problem(2.2, states, FREE, "u^2")
    exact = wb.solve(described).objective
    for steps in (8, 16, 24):
        early = wb.solve(described, max_steps=steps)
        assert not abs(early.objective / exact - 1) > 10 * early.error_estimate


def test_derivatives_hold_with_sizes_that_vary_in_time():
    position = wb.solve(KNOWN["growth_of_two_stocks"][0]).position()
    nlp, point = position.nlp, position.point
    assert nlp.scaling.profile.shares.min() < 1e-5
    nlp.damping = np.ones((nlp.grid.intervals, 2))
    direction = np.random.default_rng(0).normal(size=len(point.x))

    def lagrangian(step):
        at = nlp.evaluate(point.x + step * direction)
        return (
            nlp.cost(at) + nlp.c_weights @ (point.lam * at.c) - nlp.g_weights @ (point.eta * at.g)
        )

    other = Position(nlp, point.moved(point.scaled(0.0)))
    point = type(point)(point.x, np.cos(np.arange(len(point.lam))), point.w, point.eta)
    slope = nlp.gradient(other.at, point.lam, point.eta) @ direction
    assert (lagrangian(1e-5) - lagrangian(-1e-5)) / 2e-5 == pytest.approx(slope, rel=1e-6)
    first, second = nlp.layout.hessian_entries
    terms = nlp.hessian(point, 0 * point.w) * direction[first] * direction[second]
    bend = (lagrangian(1e-3) - 2 * lagrangian(0.0) + lagrangian(-1e-3)) / 1e-6
    assert bend == pytest.approx(terms @ (2 - (first == second)), rel=1e-4)


def test_a_second_start_finds_the_better_optimum_and_tells_of_the_other():
    solution = wb.solve(slow_swing_up())
    assert solution.objective == pytest.approx(0.66786, rel=1e-4) and solution.verify().ok
    assert "worse local optimum, near 0.79" in solution.message and solution.warnings


def test_a_limit_during_the_second_start_keeps_the_first_answer_and_its_path():
    whole = wb.solve(slow_swing_up())
    first = next(
        step for step in whole.steps if step.on_path and step.objective == pytest.approx(0.7905238)
    )
    cut = wb.solve(slow_swing_up(), max_steps=first.number + 10)
    assert cut.success and cut.objective == pytest.approx(0.7905238, rel=2e-6)
    assert cut.path[-1].objective == cut.objective


def test_a_convex_problem_gets_no_second_start():
    solution = wb.solve(KNOWN["coasting_far"][0])
    assert "a second start of another kind" not in solution.remedies


def test_a_run_that_is_stuck_names_what_does_not_hold():
    solution = wb.solve(problem(1, rest_to_rest(), BOXED, "u^2"), max_steps=2)
    assert solution.status == "step_limit" and "Furthest from holding is" in solution.message


def test_a_logarithm_at_a_given_zero_is_named():
    solution = wb.solve(problem(1, {"v": (0, None, "u*v")}, {"u": BOX}, "u^2 - log(v)"))
    assert not solution.success
    assert "in the running cost is singular at the initial value v = 0" in solution.message


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bryson_denham", "goddard", "robbins", "windshear_rounded"])
def test_the_gallery_reaches_a_tolerance_of_1e_10(name):
    solution = wb.solve(wb.example(name), tol=1e-10)
    assert solution.success and solution.error_estimate < 2e-10
