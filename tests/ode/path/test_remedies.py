"""Each remedy has a problem that it solves, and that is not solved as soon without it."""

from pathlib import Path

import numpy as np
import pytest
from awkward import AWKWARD, BOXED, FREE, car, epidemic, slow_swing_up
from closed_forms import problem
from gallery import with_random_guess

import workbench as wb
from workbench.ode.path import recovery
from workbench.ode.path.remedies import REMEDIES


def awkward(name, **settings):
    return lambda: (AWKWARD[name][0](), settings)


def plain(described):
    return lambda: (described, {})


def root_at_the_start():
    return problem(2, {"x": (0, 9, "u*sqrt(x)")}, FREE, "u^2"), {"tol": 1e-8}


def capped_epidemic():
    cases = "0.6*(1 - u)*s*i"
    states = {"s": (1, None, f"-{cases}"), "i": (1e-6, None, f"{cases} - 0.3*i", {"max": 0.04})}
    return problem(160, states, {"u": {"min": 0, "max": 0.75}}, "u")


def badly_guessed(name, seed):
    def build():
        original = wb.example(name)
        return with_random_guess(original, wb.solve(original), np.random.default_rng(seed)), {}

    return build


def swing_up(torque):
    states = {"a": (0, "pi", "w"), "w": (0, 0, "u - sin(a)")}
    return lambda: (problem({}, states, {"u": {"min": -torque, "max": torque}}, 0, "tf"), {})


def slide(time_unit):
    """Nothing but the dynamics tells how long it takes."""
    states = {"x": (0, 1, f"v/{time_unit}"), "v": (0, 0, f"(u - 0.3*sin(3*x))/{time_unit}")}
    return lambda: (problem({}, states, BOXED, 0, "tf"), {})


def car_in_a_valley():
    states = {"x": (-0.5, 0.5, "v", {"min": -1.2}), "v": (0, None, "0.001*u - 0.0025*cos(3*x)")}
    return problem({}, states, BOXED, 0, "tf"), {}


def cubic_drive():
    return problem(1, {"x": (0, None, "u^3")}, {"u": {"min": -2, "max": 2}}, "u^2", "-x"), {}


def after_sqp():
    chain = wb.example("hanging_chain")
    return chain, {"start": wb.solve(chain, "sqp")}


RESCUED = {
    "halve the step in log μ": awkward("time_guess_far_too_long"),
    "retreat along the path": root_at_the_start,
    "let time stretch": plain(car(0.55, -0.92, -1.84)),
    "move the mesh with a switch": plain(
        problem(1, {"x": (0, None, "u")}, BOXED, "u*(t - 0.3) - u^2 + where(t > 0.8, u, 0)")
    ),
    "ignore the guess": awkward("huge_range_for_infinity"),
    "drop the earlier multipliers": after_sqp,
    "penalty method": badly_guessed("windshear", 9),
    "simulate the guess": plain(capped_epidemic()),
    "30 times the duration": swing_up(0.3),
    "1,000 times the duration": car_in_a_valley,
    "100,000 times the duration": slide(1e7),
    "best of random controls": lambda: (epidemic(), {}),
    "patient start on a finer mesh": plain(
        problem(
            1,
            {"x": (0, 1, "100*v"), "v": (0, 0, "u - 100*x")},
            {"u": {"min": -1.8, "max": 1.8}},
            "u^2",
        )
    ),
    "leave out an implied end condition": awkward("conserved_quantity"),
    "restore the end condition": awkward("time_guess_far_too_short"),
    "try the end condition briefly": awkward("end_condition_that_only_looks_implied"),
    "relax the inequalities by μ": awkward("no_interior"),
    "go on from a better control": cubic_drive,
    "a second start of another kind": plain(slow_swing_up()),
    "close the kinks": plain(
        problem(2.2, {"x": (0, 1, "v"), "v": (0, 0, "min(u, 1)")}, FREE, "u^2")
    ),
    "keep abs and max as written": plain(
        problem(2, {"x": (0, 1, "u"), "e": (0, 3, "abs(u)")}, FREE, "u^2 + x^2")
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", dict.fromkeys(remedy.name for remedy in REMEDIES))
def test_a_remedy_earns_its_place(name, monkeypatch):
    described, settings = RESCUED[name]()
    solution = wb.solve(described, **settings)
    assert solution.success and name in solution.remedies
    monkeypatch.setattr(recovery, "REMEDIES", [r for r in REMEDIES if r.name != name])
    without = wb.solve(described, max_steps=int(1.2 * solution.iterations), **settings)
    worse = without.objective > 1.01 * solution.objective > 0
    assert (not without.success or without.warnings or worse) and name not in without.remedies


def test_a_solution_tells_its_remedies_and_keeps_them():
    assert wb.solve(wb.example("hager_lq")).remedies == ()
    solution = wb.solve(AWKWARD["conserved_quantity"][0]())
    (name,) = solution.remedies
    assert name in str(solution) and solution.report()["remedies"] == [name]
    assert wb.load_solution(solution.to_bytes()).remedies == (name,)


@pytest.mark.slow
def test_a_unit_vector_of_thrust_needs_no_guess():
    solution = wb.solve(wb.load(Path(__file__).with_name("low_thrust.toml")))
    assert solution.success and solution.objective == pytest.approx(0.2201791, rel=2e-6)
