"""Each remedy has a problem that it solves, and that is not solved as soon without it."""

import numpy as np
import pytest
from awkward import AWKWARD, BOXED, epidemic
from closed_forms import CLOSED_FORMS, problem
from gallery import with_random_guess

import workbench as wb
from workbench.ode.path import recovery
from workbench.ode.path.remedies import REMEDIES


def awkward(name, **settings):
    return lambda: (AWKWARD[name][0](), settings)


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
    "retreat along the path": awkward("coasting_with_a_norm_as_cost"),
    "move the mesh with a switch": lambda: (CLOSED_FORMS["concave_cost"][0](), {}),
    "refine only at the path's end": awkward(
        "coasting_at_the_tip_of_a_cone", intervals=60, tol=1e-7
    ),
    "ignore the guess": awkward("huge_range_for_infinity"),
    "drop the earlier multipliers": after_sqp,
    "penalty method": badly_guessed("windshear", 9),
    "simulate the guess": swing_up(0.6),
    "30 times the duration": swing_up(0.3),
    "a twentieth of the duration": slide(1e-3),
    "1,000 times the duration": car_in_a_valley,
    "100,000 times the duration": slide(1e7),
    "best of random controls": lambda: (epidemic(), {}),
    "patient start on a finer mesh": badly_guessed("shuttle_reentry", 17),
    "leave out an implied end condition": awkward("conserved_quantity"),
    "restore the end condition": awkward("time_guess_far_too_short"),
    "try the end condition briefly": awkward("end_condition_that_only_looks_implied"),
    "relax the inequalities by μ": awkward("no_interior"),
    "go on from a better control": cubic_drive,
    "keep abs and max as written": awkward("abs_that_must_not_be_relaxed"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", dict.fromkeys(remedy.name for remedy in REMEDIES))
def test_a_remedy_earns_its_place(name, monkeypatch):
    described, settings = RESCUED[name]()
    solution = wb.solve(described, **settings)
    assert solution.success and name in solution.remedies
    monkeypatch.setattr(recovery, "REMEDIES", [r for r in REMEDIES if r.name != name])
    without = wb.solve(described, max_steps=int(1.2 * solution.iterations), **settings)
    assert (not without.success or without.warnings) and name not in without.remedies


def test_a_solution_tells_its_remedies_and_keeps_them():
    assert wb.solve(wb.example("hager_lq")).remedies == ()
    solution = wb.solve(AWKWARD["conserved_quantity"][0]())
    (name,) = solution.remedies
    assert name in str(solution) and solution.report()["remedies"] == [name]
    assert wb.load_solution(solution.to_bytes()).remedies == (name,)
