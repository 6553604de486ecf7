"""Problems as users write them: the right value, a true diagnosis, or a warning."""

from math import atanh, exp, log, sqrt, tanh

import pytest
from awkward import BOXED, FREE, LINE, LOOSE, where
from closed_forms import BOX, problem, rest_to_rest

import workbench as wb
from workbench.display import figures
from workbench.ode.newton.events import Event
from workbench.ode.results.outcome import Evidence, Outcome

COASTING = {"x": (0, None, "v"), "v": (0, None, "u")}
SHARE = {"u": {"min": 0, "max": 1}}
RATE = {"k": {"min": 0, "guess": 0}}


def fit(rate, datum, **sections):
    return problem(1, {"x": (1, None, rate)}, {}, 0, f"(x - {datum})^2 + 1e-3", **sections)


KNOWN = {
    "penalty_on_a_square": (
        problem(2, {"x": (1, None, "u")}, FREE, "x^2 + u^2", "1e9*x^2"),
        1 / tanh(2),
    ),
    "penalty_on_a_distance": (
        problem(5, COASTING, {"u": {"max": 50}}, "u^2", "1e7*(abs(x - 10) + abs(v))"),
        12 * 10**2 / 5**3,
    ),
    "fit_that_is_flat_for_fast_decay": (fit("-k*x", 0.05, parameters=RATE), 1e-3),
    "fit_that_is_flat_for_a_large_divisor": (fit("-x/(0.1 + k)", 0.5, parameters=RATE), 1e-3),
    # Stay put until the cost begins; then as long as possible at zero.
    "abs_switched_on": (problem(3, {"x": (2, None, "u")}, BOXED, "(t > 1)*abs(x)"), 0.5),
    "abs_in_a_budget_for_half_the_time": (
        problem(2, LOOSE, BOXED, 0, "-x", **where(integral=["integral((t < 1)*abs(u)) <= 0.25"])),
        -1.25,
    ),
    "growth_by_e_to_the_12": (
        problem(12, {"x": (1, None, "4*u*(1 - u)*x")}, SHARE, 0, "x", "maximize"),
        exp(12),
    ),
    "quartic_reward": (
        problem(1, {"x": (0, None, "u^4")}, {"u": {"min": -2, "max": 3}}, "2*u^2", "-x"),
        -63,
    ),
    "narrow_well_in_the_control": (
        problem(1, LOOSE, {"u": {"min": -3, "max": 3}}, "u^2/10 - 4*exp(-8*(u - 3)^2)*u/3"),
        -3.1,
    ),
    "rounded_abs_alone": (problem(2, LINE, FREE, "sqrt(u^2 + 1e-8)"), 2 * sqrt(0.25 + 1e-8)),
    "rounded_abs_by_a_constant": (
        problem(3, rest_to_rest(), BOXED, "sqrt(u^2 + eps^2)", constants={"eps": 1e-7}),
        3 - sqrt(5),
    ),
    # With y = 2√x the rate is u/√x, and the cost its square.
    "division_by_a_state": (
        problem(10, {"x": (4, None, "-u")}, FREE, "u^2/x", "100*x"),
        16 / (10 + 4 / 100),
    ),
    "division_by_a_negative_state": (
        problem(30, {"x": (-1, None, "u")}, FREE, "-u^2/x", "-20*x"),
        4 / (30 + 4 / 20),
    ),
    "a_removable_pole_may_be_passed": (
        problem(1, {"x": (1, -1.3, "u")}, FREE, "u^2 + 1e-9*sin(x)/x"),
        2.3**2,
    ),
    "goal_on_a_bound": (
        problem(
            {},
            {"x": (0, None, "u - x", {"max": 0.5})},
            BOXED,
            0,
            "tf",
            **where(boundary=["x >= 0.5"]),
        ),
        log(2),
    ),
    "speed_on_its_limit_at_the_end": (
        problem(
            {},
            {"v": (0, None, "u - v^2", {"max": 0.9})},
            BOXED,
            0,
            "tf",
            **where(boundary=["v >= 0.9"]),
        ),
        atanh(0.9),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    described, exact = KNOWN[name]
    solution = wb.solve(described)
    assert solution.success and not solution.warnings, solution.message
    assert solution.objective == pytest.approx(exact, rel=2e-6)


@pytest.mark.parametrize("utility", ["log(1 + u)", "sqrt(u)"])
def test_a_slowly_growing_utility_has_no_optimum(utility):
    solution = wb.solve(problem(1, LOOSE, {"u": {"min": 0}}, utility, sense="maximize"))
    assert solution.status == "unbounded" and "grows" in solution.message


def test_growth_with_bounded_controls_is_never_called_unbounded():
    solution = wb.solve(problem(13, {"x": (1, None, "u*x")}, SHARE, "(1 - u)*x", sense="maximize"))
    assert solution.success and solution.objective == pytest.approx(exp(12), rel=2e-6)


def test_an_optimum_far_beyond_the_tether_is_still_found():
    solution = wb.solve(problem(1, LOOSE, {"u": {"min": 0}}, "1e-7*u - log(u)"))
    assert solution.success and solution.objective == pytest.approx(1 - log(1e7), rel=2e-6)


@pytest.mark.parametrize(
    ("controls", "running"),
    [
        (BOXED, "(x - sin(t)/2)^2"),
        ({"u": {"min": -6}}, "abs(x - 0.4*t^2)"),
        (FREE, "(u - 1)^4"),
        ({"u": {"min": 1}}, "u - 1"),
    ],
)
def test_zero_is_claimed_for_a_cost_that_tends_to_zero(controls, running):
    solution = wb.solve(problem(1, LOOSE, controls, running))
    assert solution.success and abs(solution.objective) < 1e-12 and solution.intervals < 100
    assert "zero within" in solution.warnings[0]


def test_a_cost_too_small_to_resolve_is_not_called_zero():
    penalty = "1e10*(abs(x - 100) + abs(v))"
    solution = wb.solve(problem(10, COASTING, FREE, "0.001*u^2", penalty))
    assert "zero" not in solution.message
    assert abs(solution.objective - 0.12) <= 1.1 * solution.error_estimate * solution.objective


def test_a_warm_start_from_a_settled_penalty_follows_a_new_target():
    def soft(goal):
        return problem(1, COASTING, {"u": {"max": 99}}, "u^2", f"1e9*((x - {goal})^2 + v^2)")

    solution = wb.solve(soft(2), start=wb.solve(soft(1)))
    assert solution.success and solution.objective == pytest.approx(48, rel=2e-6)


def test_an_optimum_that_chatters_is_named():
    # u = 0 is a local optimum, and u = ±2 in quick turns a better one.
    solution = wb.solve(problem(1, LOOSE, {"u": {"min": -2, "max": 2}}, "u^2 - u^4/2 + 50*x^2"))
    assert solution.success and "chatters" in solution.warnings[-1]


def test_warnings_reach_the_report_and_the_saved_run():
    solution = wb.solve(wb.example("rayleigh_control"), adaptive=False)
    (warning,) = solution.warnings
    assert "estimated error" in warning and figures(solution)["warnings"] == warning
    assert wb.load_solution(solution.to_bytes()).report()["warnings"] == [warning]
    assert wb.solve(wb.example("goddard"), max_steps=2).warnings == ()


def test_a_run_that_ends_late_returns_its_best_point_with_its_accuracy():
    described = problem(3, rest_to_rest(), {"u": BOX}, "abs(u)")
    solution = wb.solve(described, max_steps=wb.solve(described).iterations - 2)
    assert solution.status == "step_limit" and "best point" in solution.message
    assert abs(solution.objective / (3 - sqrt(5)) - 1) <= solution.error_estimate < 1e-3


def test_infeasible_is_not_said_after_a_feasible_point():
    position, refusal = wb.solve(wb.example("hager_lq")).position(), Outcome(wb.Status.INFEASIBLE)
    evidence = Evidence()
    evidence.note(Event(position.moved(position.point), 0.1, "start"))
    assert evidence.applied_to(refusal) == refusal
    evidence.note(Event(position, 0.1, "start"))
    assert evidence.applied_to(refusal).status == "stalled"
