"""A waypoint that lies on a limit of its state."""

import numpy as np
import pytest

import workbench as wb

TOUCHING = 12 / 0.8**3 + 12 / 1.2**3  # two moves by 1, from rest to rest
REST = {"initial": 0, "final": 0}


def touch(**changes):
    sections = {
        "constants": {"top": 1, "goal": 1, "weight": 1},
        "time": {"end": 2},
        "states": {"x": REST | {"max": "top"}, "v": REST},
        "controls": {"u": {}},
        "dynamics": {"x": "v", "v": "u"},
        "objective": {"running": "weight*u^2"},
        "constraints": {"boundary": ["at(x, 0.8) == goal"]},
    }
    return wb.ODEProblem(**sections | changes)


def in_phases(first=None, second=None, **changes):
    phases = {
        "up": {"end": 0.8, "states": {"x": {"final": 1}}} | (first or {}),
        "down": {"end": 2} | (second or {}),
    }
    return touch(time=None, constraints=None, phases=phases, **changes)


def is_tangent(problem):
    return bool(problem.snapshot().rewritten.structure.touches)


@pytest.mark.parametrize(
    "problem",
    [
        touch(),
        in_phases(),
        touch(
            states={"x": REST, "v": REST},
            constraints={"boundary": ["at(x, 0.8) == 1"], "path": ["1 >= x"]},
        ),
    ],
    ids=["waypoint", "phases", "path constraint"],
)
@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_the_state_comes_to_rest_there(problem, tol):
    solution = wb.solve(problem, tol=tol)
    assert solution.success and solution.objective == pytest.approx(TOUCHING, rel=tol)
    assert solution["v"](0.8) == pytest.approx(0, abs=1e-8) and solution.verify().ok


def test_a_free_boundary_is_found():
    solution = wb.solve(in_phases({"end": {"guess": 0.5}}))
    assert solution.objective == pytest.approx(24, rel=1e-6)


def test_a_bounce_keeps_its_speed():
    problem = in_phases(second={"jump": {"v": "-v"}})
    solution = wb.solve(problem)
    assert not is_tangent(problem) and solution["v"](0.8) > 1


@pytest.mark.parametrize(
    "problem",
    [
        touch().snapshot().with_constants(goal=0.9),
        touch(dynamics={"x": "v + u", "v": "u"}),
        touch(dynamics={"x": "v + where(t < 0.8, 1, -1)", "v": "u"}),
        touch(constraints={"boundary": ["at(x, 0.8) == 1", "at(v, 0.8) == 0"]}),
        in_phases(second={"dynamics": {"x": "v - 1"}}),
        in_phases(second={"states": {"x": {"max": 2}}}),
        in_phases(
            second={"end": {"guess": 2}},
            states={"x": {"initial": 0, "max": 1}, "v": {"initial": 0}},
        ),
    ],
    ids=["inside", "steered", "switch", "stated", "other rate", "other limit", "may vanish"],
)
def test_nothing_is_added_where_it_need_not_hold_or_is_known(problem):
    assert not is_tangent(problem)


def test_a_constant_that_parts_the_two_has_no_sensitivity():
    slopes = wb.solve(touch()).sensitivities().objective
    assert np.isnan([slopes["top"], slopes["goal"]]).all()
    assert slopes["weight"] == pytest.approx(TOUCHING, rel=1e-5)
    together = touch(constraints={"boundary": ["at(x, 0.8) == top"]})
    assert wb.solve(together).sensitivities().objective["top"] == pytest.approx(
        2 * TOUCHING, rel=1e-4
    )
