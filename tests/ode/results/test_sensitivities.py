"""Derivatives by the constants against differences, and warm starts."""

from itertools import pairwise

import numpy as np
import pytest
from closed_forms import problem
from gallery import error_of

import workbench as wb
from workbench.ode.formulas import equations


def differences(solver, snapshot, constant, step=1e-4):
    value = snapshot.constants[constant]
    pair = [
        solver.solve(snapshot.with_constants(**{constant: value * (1 + s)})) for s in (step, -step)
    ]
    return lambda read: (read(pair[0]) - read(pair[1])) / (2 * step * value)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("hager_lq", "x"),
        ("vanderpol_control", "x1"),
        ("vanderpol_state", "x2"),
        ("brachistochrone", "y"),
        ("orbit_raising", "r"),
        ("hanging_chain", "x"),
        ("hypersensitive", "x"),
    ],
)
def test_sensitivities_match_differences(name, state):
    solver, snapshot = (
        wb.CentralPath(intervals=120, adaptive=False, tol=1e-9, centering=1e-4),
        wb.example(name).snapshot(),
    )
    solution = solver.solve(snapshot)
    found, t = solution.sensitivities(), np.linspace(0.03, 0.97, 12) * solution["tf"]
    assert found.objective
    for constant, slope in found.objective.items():
        difference, unit = (
            differences(solver, snapshot, constant, 1e-5),
            abs(snapshot.constants[constant]),
        )
        expected = difference(lambda other: other.objective)
        assert slope == pytest.approx(expected, rel=1e-4, abs=1e-6 / unit)
        curve = difference(lambda other: other[state](t))
        np.testing.assert_allclose(
            found.trajectory(state, constant)(t),
            curve,
            atol=1e-4 * max(np.abs(curve).max(), 1 / unit),
        )


def test_sensitivities_of_a_second_order_state_constraint_match_the_closed_form():
    found, t, limit = (
        wb.solve(wb.example("bryson_denham"), tol=1e-8).sensitivities(),
        np.linspace(0.03, 0.25, 6),
        1 / 9,
    )
    assert found.objective["l"] == pytest.approx(-4 / (9 * limit**2), rel=1e-4)
    exact = 2 * (1 - t / (3 * limit)) * t / (3 * limit**2)
    np.testing.assert_allclose(found.trajectory("v", "l")(t), exact, rtol=1e-3)


def test_derived_constants_and_the_final_time_follow():
    # tf = 2·√(distance/a) with distance = 2·half.
    box = {"u": {"min": "-a", "max": "a"}}
    states = {"x": (0, "distance", "v"), "v": (0, 0, "u")}
    constants = {"a": 1, "half": 2, "distance": "2*half"}
    found = wb.solve(
        problem({"guess": 5}, states, box, 0, "tf", constants=constants)
    ).sensitivities()
    assert found.objective == pytest.approx({"a": -2, "half": 1, "distance": 0.5}, rel=1e-4)
    assert found.trajectory("tf", "a") == pytest.approx(-2, rel=1e-4)


def test_a_derived_constant_follows_at_the_present_values_until_it_is_set():
    # J = d², with d = a² unless it is given.
    made = problem(1, {"x": (0, "d", "u")}, {"u": {}}, "u^2", constants={"a": 1, "d": "a^2"})
    for change, slopes in (({}, (4, 2)), ({"a": 2}, (32, 8)), ({"d": 3}, (0, 6))):
        found = wb.solve(made.snapshot().with_constants(**change)).sensitivities()
        assert found.objective == pytest.approx(dict(zip("ad", slopes)), rel=1e-6, abs=1e-9)


def test_a_constant_that_moves_a_jump_in_the_data():
    # J = 1/(s + (1 − s)/4).
    priced = problem(
        1, {"x": (0, 1, "u")}, {"u": {}}, "where(t < s, 1, 4)*u^2", constants={"s": 0.37}
    )
    solution = wb.solve(priced)
    found = solution.sensitivities()
    assert found.objective["s"] == pytest.approx(-0.75 * solution.objective**2, rel=1e-6)
    with pytest.raises(ValueError, match="jump"):
        found.trajectory("x", "s")


def test_a_failed_solve_has_no_sensitivities():
    with pytest.raises(ValueError, match="step_limit"):
        wb.solve(wb.example("goddard"), max_steps=2).sensitivities()


@pytest.mark.parametrize(
    ("name", "constant"),
    [
        ("rayleigh_control", "alpha"),
        ("orbit_raising", "thrust"),
        ("brachistochrone", "g"),
        ("bryson_denham", "alpha"),
    ],
)
def test_a_warm_start_takes_a_third_of_the_steps_and_derives_nothing(name, constant):
    solver, snapshot = wb.CentralPath(intervals=100, adaptive=False), wb.example(name).snapshot()
    earlier = solver.solve(snapshot)
    changed = snapshot.with_constants(**{constant: 1.05 * snapshot.constants[constant]})
    derived = equations._compiled.cache_info().misses
    warm, cold = solver.solve(changed, start=earlier), solver.solve(changed)
    assert warm.success and warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert 3 * warm.iterations <= cold.iterations
    assert equations._compiled.cache_info().misses == derived


@pytest.mark.parametrize("name", ["goddard", "vanderpol_state", "hanging_chain"])
def test_any_earlier_run_serves_as_a_start(name):
    example = wb.example(name)
    starts = [
        wb.solve(example, adaptive=False, intervals=12, tol=1e-3),
        wb.solve(example, max_steps=1),
        wb.solve(wb.example("bryson_denham")),
    ]
    for start in starts:
        solution = wb.CentralPath().solve(example, start=start)
        assert solution.success and error_of(solution, name) <= solution.error_estimate


def test_barrier_steps_go_on_from_a_slack_that_the_corrector_left_negative():
    solver = wb.CentralPath(intervals=200, adaptive=False)
    before = wb.example("vanderpol_state").snapshot()
    start, handovers = solver.solve(before), 0
    for factor in (1.05, 1.1, 1.2, 1.4, 0.8):
        run = solver.iterate(before.with_constants(alpha=factor * before.constants["alpha"]), start)
        slacks = [(each.step.phase, min(w.min() for w in each.w.values())) for each in run]
        handovers += sum(
            least < 0 and then == "barrier" for (_, least), (then, _) in pairwise(slacks)
        )
        assert all(least > 0 for phase, least in slacks if phase == "barrier")
        assert run.solution.success
    assert handovers
