"""Algebraic unknowns, and equalities on the states that must be differentiated."""

import numpy as np
import pytest

import workbench as wb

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
