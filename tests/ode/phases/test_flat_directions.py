"""Optima along which the lengths of phases can move at no cost, or almost none."""

import tomllib

import pytest

import workbench as wb

VANISHING = {
    "states": {"x": {"initial": -0.97, "final": -0.99}, "v": {"initial": 0}},
    "controls": {"u": {"min": -4}},
    "algebraic": {"z": {}},
    "dynamics": {"x": "v + 0.2*z", "v": "u + (1 - x^2)*v - x"},
    "objective": {"running": "1 + u^2"},
    "constraints": {"path": ["z == u - v"]},
    "phases": {
        "needed": {"duration": {"min": 0.3, "max": 2}},
        "idle": {"duration": {"max": 2}, "jump": {"x": "x + 0.1*t"}},
    },
}


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("name", ["hypersensitive", "particle_steering", "hanging_chain"])
def test_a_free_boundary_that_changes_nothing_leaves_the_optimum_alone(name, count):
    sections = tomllib.loads(wb.example(name).to_toml())
    for key in ("format", "kind", "scene"):
        sections.pop(key, None)
    last = {"end": sections["time"].pop("end")}
    phases = {f"part{i}": {"duration": {}} for i in range(count - 1)} | {"last": last}
    solution = wb.solve(wb.ODEProblem(**sections, phases=phases))
    assert solution.success and solution.iterations < 120
    assert solution.objective == pytest.approx(wb.solve(wb.example(name)).objective, rel=2e-6)


@pytest.mark.slow
def test_the_pull_on_a_phase_of_no_length_is_not_excused():
    problem = wb.ODEProblem(**VANISHING)
    first = wb.solve(problem)
    second = wb.CentralPath(tol=1e-8, max_steps=700).solve(problem, start=first)
    assert first.success
    assert not second.success or second.objective == pytest.approx(first.objective, rel=2e-6)


def test_a_zero_objective_still_comes_with_a_true_trajectory():
    problem = wb.ODEProblem(
        states={"x": {"initial": 0.67}, "v": {"initial": 0}},
        controls={"u": {}},
        dynamics={"x": "v", "v": "u - sin(x) - 0.2*v"},
        objective={"running": "u^2", "terminal": "5*(x - 1)^2"},
        phases={
            "pushed": {"duration": {"max": 2}, "dynamics": {"v": "2*u + 1"}},
            "free": {"duration": {"max": 2}},
        },
    )
    solution = wb.solve(problem)
    assert solution.success and max(solution.verify().state_gaps.values()) < 1e-5
