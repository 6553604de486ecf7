"""Awkward problems with their answers, and impossible ones with their status and cause."""

from math import exp, pi, sqrt

from closed_forms import BOX, problem, rest_to_rest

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
    "linear_throughout": (lambda: problem(1, LINE, FREE, "x"), "unbounded", "grows"),
    "linear_with_decay": (
        lambda: problem(5, {"x": (1, None, "u - x")}, FREE, "x"),
        "unbounded",
        "grows",
    ),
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


def epidemic():
    infections = "0.3*(1 - u)*s*i"
    states = {"s": (0.999, None, f"-{infections}")}
    states["i"] = (0.001, None, f"{infections} - 0.1*i", {"max": 0.02})
    return problem(300, states, {"u": {"min": 0, "max": 0.7}}, "u")


def car(x, y, heading):
    """The least time to a pose, for a car that may reverse (Reeds and Shepp)."""
    states = {"x": (0, x, "v*cos(a)"), "y": (0, y, "v*sin(a)"), "a": (0, heading, "v*k")}
    return problem({}, states, {"v": BOX, "k": BOX}, 0, "tf")


def slow_swing_up():
    """It has a local optimum for each number of swings."""
    states = {"a": (0, "pi", "w"), "w": (0, 0, "u - sin(a)")}
    return problem(15, states, {"u": {"min": -0.6, "max": 0.6}}, "u^2")


def lags(count):
    """A chain of first-order lags, for a problem with many states."""
    names = ["u", *(f"x{i}" for i in range(count))]
    states = {own: (1, None, f"{before} - {own}") for before, own in zip(names, names[1:])}
    return problem(1, states, BOXED, "u^2 + x0^2 + x1^2")
