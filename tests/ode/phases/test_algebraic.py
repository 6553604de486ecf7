"""Algebraic unknowns, and equalities on the states that must be differentiated."""

import tomllib

import numpy as np
import pytest

import workbench as wb
from workbench.ode.formulas.guess import plain_guess
from workbench.ode.formulas.instance import Instance

OPTIMUM = 12.873888878  # of the same pendulum, written in its angle
PENDULUM = {
    "states": {
        "x": {"initial": 1, "final": 0},
        "y": {"initial": 0, "guess": [0, -1]},
        "vx": {"initial": 0, "final": 0},
        "vy": {"initial": 0},
    },
    "controls": {"u": {}},
    "algebraic": {"T": {}},
    "dynamics": {"x": "vx", "y": "vy", "vx": "-2*T*x + u*y", "vy": "-9.81 - 2*T*y - u*x"},
    "objective": {"running": "u^2"},
    "constraints": {"path": ["x^2 + y^2 == 1"]},
    "time": {"end": 3},
}
ALL_GIVEN = PENDULUM["states"] | {
    "y": {"initial": 0, "final": -1},
    "vy": {"initial": 0, "final": 0},
}


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, [(2, (), 0)]),
        ({"constraints": {"path": ["x*vx + y*vy == 0"]}}, [(1, (), 0)]),
        ({"time": None, "phases": {"a": {"end": 1.3}, "b": {"end": 3}}}, [(2, (), 0)] * 2),
        ({"states": ALL_GIVEN}, [(2, (), 2)]),
        ({"algebraic": None, "controls": {"u": {}, "T": {"guess": 5}}}, [(2, (), 0)]),
    ],
    ids=["index 3", "index 2", "two phases", "every final value", "as a control"],
)
def test_each_way_to_write_the_pendulum_has_the_same_optimum(changes, found):
    solution = wb.solve(wb.ODEProblem(**PENDULUM | changes))
    assert [(r.order, r.held, r.settled) for r in solution.problem.reductions] == found
    assert solution.success and solution.objective == pytest.approx(OPTIMUM, rel=1e-6)
    t = np.linspace(0, 3, 200)
    assert np.hypot(solution["x"](t), solution["y"](t)) == pytest.approx(1, abs=1e-4)
    assert solution.verify().ok


def test_a_free_initial_value_is_put_on_the_constraint():
    states = PENDULUM["states"] | {
        "x": {"initial": 0.6, "final": 0},
        "y": {"guess": -0.9},
        "vy": {},
    }
    solution = wb.solve(wb.ODEProblem(**PENDULUM | {"states": states}))
    assert solution.problem.reductions[0].held == (0, 1)
    assert [solution["y"](0), solution["vy"](0)] == pytest.approx([-0.8, 0], abs=1e-7)


def test_an_equality_may_hold_the_time():
    problem = wb.ODEProblem(
        time={"end": 2},
        states={"a": {"initial": 0}, "b": {}},
        algebraic={"flow": {}},
        dynamics={"a": "-flow", "b": "flow"},
        objective={"running": "flow^2"},
        constraints={"path": ["a - b == sin(t)"]},
    )
    assert wb.solve(problem)["flow"](1.0) == pytest.approx(-np.cos(1) / 2, rel=1e-4)


def test_an_equality_that_the_dynamics_keep_holds_at_the_start_alone():
    problem = wb.ODEProblem(
        states={"c": {"guess": 1}, "s": {"initial": 0.6, "final": 0}},
        controls={"w": {}},
        dynamics={"c": "-w*s", "s": "w*c"},
        objective={"running": "w^2"},
        constraints={"path": ["c^2 + s^2 == 1"]},
        phases={"turn": {"end": 1}},
    )
    solution = wb.solve(problem)
    assert solution.problem.reductions[0].order == 0
    assert solution.objective == pytest.approx(np.arcsin(0.6) ** 2, rel=1e-6)


def test_a_state_may_be_held_at_rest_for_one_phase():
    problem = wb.ODEProblem(
        states={"x": {"initial": 0, "final": 3}, "v": {"initial": 0, "final": 0, "min": 0}},
        controls={"u": {"min": -1, "max": 1}},
        dynamics={"x": "v", "v": "u"},
        objective={"terminal": "tf"},
        phases={
            "go": {"duration": {}, "states": {"x": {"final": 1}}},
            "wait": {"duration": 1, "states": {"v": {"max": 0}}},
            "on": {"duration": {}},
        },
    )
    assert wb.solve(problem).objective == pytest.approx(3 + 2 * 2**0.5, rel=1e-6)


def test_an_equality_that_jumps_is_no_success():
    problem = wb.ODEProblem(
        time={"end": 2},
        states={"x": {"initial": 0}},
        algebraic={"z": {}},
        dynamics={"x": "z"},
        objective={"running": "z^2"},
        constraints={"path": ["x == t + where(t < 1, 0, 1)"]},
    )
    solution = wb.solve(problem)
    assert solution.status == "discontinuous" and "near t = 1" in solution.message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"constraints": {}}, "No path equality fixes T"),
        ({"constraints": {"path": ["x^2 + y^2 == 4"]}}, "initial values break 'x\\^2"),
        ({"states": ALL_GIVEN | {"vy": {"initial": 0, "final": 1}}}, "final values break"),
        ({"constraints": {"path": ["T + u == x", "2*T + 2*u == y"]}}, "'2\\*T .* of its own"),
        ({"objective": {"terminal": "T"}}, "T is or uses a control or an algebraic"),
        (
            {"dynamics": {"x": "vx", "y": "vy", "vx": "-sin(x)", "vy": "T + u"}}
            | {"constraints": {"path": ["T == y", "x == 1 + t^6"]}},
            "'x == 1 \\+ t\\^6' holds no free control",
        ),
    ],
)
def test_what_cannot_be_reduced_is_refused(changes, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        wb.ODEProblem(**PENDULUM | changes)


@pytest.mark.parametrize(("end", "gravity"), [(1.5, 1), (1.5, 9.81), (4, 1)])
@pytest.mark.parametrize("degrees", [60, 120, 150, 180])
def test_a_pendulum_with_every_final_value_swings_as_it_does_in_its_angle(end, gravity, degrees):
    angle = np.radians(degrees)
    common = {"time": {"end": end}, "controls": {"p": {}}, "objective": {"running": "p^2"}}
    in_angle = wb.ODEProblem(
        states={"a": {"initial": 0, "final": angle}, "w": {"initial": 0, "final": 0}},
        dynamics={"a": "w", "w": f"p - {gravity}*sin(a)"},
        **common,
    )
    cartesian = wb.ODEProblem(
        states={
            "r": {"size": 2, "initial": [0, -1], "final": [np.sin(angle), -np.cos(angle)]},
            "v": {"size": 2, "initial": 0, "final": 0},
        },
        algebraic={"T": {}},
        dynamics={"r": "v", "v": f"[0, -{gravity}] - T*r + p*[-r[1], r[0]]"},
        constraints={"path": ["r @ r == 1"]},
        **common,
    )
    solution = wb.solve(cartesian)
    assert solution.success and solution.iterations < 30
    assert solution.objective == pytest.approx(wb.solve(in_angle).objective, rel=2e-6)


def test_end_values_on_the_constraint_are_never_refused():
    for first, last in np.random.default_rng(0).uniform(-np.pi, np.pi, (30, 2)):
        states = {
            "x": {"initial": np.sin(first), "final": np.sin(last)},
            "y": {"initial": np.cos(first), "final": np.cos(last)},
            "vx": {"initial": 0, "final": 0},
            "vy": {"initial": 0, "final": 0},
        }
        (reduced,) = wb.ODEProblem(**PENDULUM | {"states": states}).snapshot().reductions
        assert (reduced.held, reduced.settled) == ((), 2)


def test_an_algebraic_unknown_starts_on_the_root_within_its_bounds():
    common = {
        "time": {"end": 2},
        "states": {"c": {"initial": 1e-3, "final": -1e-3}},
        "controls": {"u": {}},
        "dynamics": {"c": "u"},
        "objective": {"running": "1e6*u^2 + 1e3*h"},
    }
    implicit = wb.ODEProblem(
        algebraic={"h": {"min": 0}}, constraints={"path": ["h^2 - c*h == 1e-8"]}, **common
    )
    explicit = wb.ODEProblem(definitions={"h": "(c + sqrt(c^2 + 4e-8))/2"}, **common)
    assert wb.solve(implicit).objective == pytest.approx(wb.solve(explicit).objective, rel=2e-6)


def test_a_battery_starts_on_the_branch_of_small_currents():
    common = {
        "time": {"end": 3600},
        "states": {"q": {"initial": 0.9, "final": 0.4}},
        "dynamics": {"q": "-i/180000"},
        "objective": {"sense": "maximize", "running": "P*(1 + 0.3*sin(t/600))"},
    }
    implicit = wb.ODEProblem(
        controls={"P": {"min": 0, "max": 30000}},
        algebraic={"i": {}, "U": {}},
        constraints={"path": ["U == 300 + 100*q - 0.5*i", "P == U*i"]},
        **common,
    )
    explicit = wb.ODEProblem(
        controls={"i": {"min": 0, "max": 300}},
        definitions={"P": "(300 + 100*q - 0.5*i)*i"},
        constraints={"path": ["P <= 30000"]},
        **common,
    )
    solution = wb.solve(implicit)
    assert solution.objective == pytest.approx(wb.solve(explicit).objective, rel=2e-6)
    assert solution.verify().ok


def test_a_singular_arc_with_its_rates_as_algebraic_unknowns():
    sections = tomllib.loads(wb.example("goddard").to_toml())
    for key in ("format", "kind", "scene"):
        sections.pop(key, None)
    rates = sections["dynamics"]
    path = [f"push == {rates['v']}", f"burn == {rates['m']}"]
    rates |= {"v": "push", "m": "burn"}
    problem = wb.ODEProblem(
        **sections, algebraic={"push": {}, "burn": {}}, constraints={"path": path}
    )
    solution = wb.solve(problem)
    assert solution.success and solution.iterations < 120
    assert solution.objective == pytest.approx(wb.solve(wb.example("goddard")).objective, rel=2e-6)


def test_the_minimum_principle_sees_through_an_algebraic_unknown():
    problem = wb.ODEProblem(
        time={"end": 1},
        states={"x": {"initial": 0}},
        controls={"u": {"min": -2, "max": 2}},
        algebraic={"z": {}},
        dynamics={"x": "z"},
        objective={"running": "u^2", "terminal": "-x"},
        constraints={"path": ["z == u^3"]},
    )
    assert wb.solve(problem).objective == pytest.approx(4 - 8, rel=1e-6)  # u = 0 is a local optimum


def test_a_final_value_holds_before_the_jump_onto_an_equality():
    problem = wb.ODEProblem(
        states={"x": {"initial": 0}},
        controls={"u": {}},
        dynamics={"x": "u"},
        objective={"running": "u^2"},
        phases={
            "go": {"end": 1, "states": {"x": {"final": 1}}},
            "stay": {"end": 2, "jump": {"x": "x + 1"}, "constraints": {"path": ["x == 2"]}},
        },
    )
    assert wb.solve(problem).objective == pytest.approx(1, rel=1e-6)


def test_a_guess_goes_round_the_pivot_at_an_even_pace():
    states = ALL_GIVEN | {"x": {"initial": 0, "final": 0}, "y": {"initial": -1, "final": 1}}
    instance = Instance(wb.ODEProblem(**PENDULUM | {"states": states}).snapshot())
    guess = plain_guess(instance, instance.grid(25))
    x, y, vx, vy = guess.states.T
    assert np.hypot(x, y) == pytest.approx(1, abs=0.02)
    assert np.arctan2(np.abs(x), -y) == pytest.approx(np.pi * guess.grid.state_tau, abs=0.15)
    assert np.hypot(vx, vy) == pytest.approx(np.pi / 3, rel=0.2)


def test_a_double_pendulum_swings_up_without_a_guess():
    rest = {"size": 2, "initial": 0, "final": 0}
    problem = wb.ODEProblem(
        time={"end": 3},
        states={
            "p": {"size": 2, "initial": [0, -1], "final": [0, 1]},
            "q": {"size": 2, "initial": [0, -2], "final": [0, 2]},
            "v": rest,
            "w": rest,
        },
        controls={"u": {"size": 2}},
        algebraic={"T": {"size": 2}},
        definitions={"d": "q - p", "elbow": "u[1]*[-d[1], d[0]] - T[1]*d"},
        dynamics={
            "p": "v",
            "q": "w",
            "v": "[0, -2] - T[0]*p + u[0]*[-p[1], p[0]] - elbow",
            "w": "[0, -2] + elbow",
        },
        objective={"running": "u @ u"},
        constraints={"path": ["p @ p == 1", "d @ d == 1"]},
    )
    solution = wb.solve(problem)
    assert solution.success and not solution.remedies and solution.verify().ok
