"""A constraint whose size comes from a steep place must still hold at a solution."""

import pytest

import workbench as wb

TRACKING = {
    "time": {"end": 1},
    "states": {"x": {"initial": 0}},
    "controls": {"u": {"guess": 5}},
    "dynamics": {"x": "u"},
    "objective": {"running": "(u - 3)^2"},
}
STEEP = {
    "path": {"constraints": {"path": ["exp(k*(u - 4)) == 1"]}},
    "end": {
        "states": {"x": {"initial": 0, "guess": [0, 5]}},
        "constraints": {"boundary": ["exp(k*(final(x) - 4)) == 1"]},
    },
    "rate": {
        "states": {"x": {"initial": 0, "final": 1}},
        "controls": {"u": {"guess": 4.2}},
        "dynamics": {"x": "exp(k*(u - 4))"},
    },
}


@pytest.mark.parametrize("solver", [wb.CentralPath, wb.ShortStep, wb.SQP])
@pytest.mark.parametrize("kind", STEEP)
@pytest.mark.parametrize("k", [30, 100])
def test_the_free_optimum_is_no_solution_where_it_breaks_a_steep_constraint(solver, kind, k):
    problem = wb.ODEProblem(constants={"k": k}, **TRACKING | STEEP[kind])
    solution = solver(max_steps=60).solve(problem)
    assert not solution.success or solution.objective > 0.1


def test_the_message_names_the_constraint():
    solution = wb.solve(wb.ODEProblem(constants={"k": 30}, **TRACKING | STEEP["path"]))
    assert solution.status == "stalled"
    assert "exp(k*(u - 4)) == 1 does not hold" in solution.message


@pytest.mark.parametrize(
    ("state", "rate"),
    [
        ({"initial": 0}, "0"),
        ({"initial": "sin(pi)"}, "y*u"),
        ({"initial": 0}, "exp(-50*(u - 5)^2)"),
        ({"initial": 1e-9}, "-y"),
    ],
    ids=["zero", "rounding", "frozen at the optimum", "tiny"],
)
def test_a_state_that_hardly_moves_is_no_breach(state, rate):
    changes = {"states": {"x": {"initial": 0}, "y": state}, "dynamics": {"x": "u + y", "y": rate}}
    solution = wb.solve(
        wb.ODEProblem(**TRACKING | changes | {"objective": {"running": "(u - 3)^2 + 1"}})
    )
    assert solution.success and solution.objective == pytest.approx(1, rel=1e-6)


def test_a_steep_equality_is_not_refused_for_its_rank():
    changes = {"algebraic": {"z": {}}, "dynamics": {"x": "z"}}
    problem = wb.ODEProblem(**TRACKING | changes, constraints={"path": ["z == exp(300*(u - 4))"]})
    assert problem.snapshot().reductions == ()
