"""Algebraic unknowns that an equality gives outright are solved for, and still reported."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import workbench as wb

T = np.linspace(0.1, 0.9, 9)


def transfer(*path, algebraic=None, **changes):
    """Where the path says r = 2·u + c, the optimum is r = 1 and u = (1 − c)/2."""
    sections = {
        "constants": {"c": 0.2, "m": 2},
        "time": {"end": 1},
        "states": {"x": {"initial": 0, "final": 1}},
        "controls": {"u": {}},
        "algebraic": algebraic or {"r": {}},
        "dynamics": {"x": "r"},
        "objective": {"running": "u^2"},
        "constraints": {"path": list(path)},
    }
    return wb.ODEProblem(**sections | changes)


def substituted(problem):
    return set(problem.snapshot().rewritten.structure.substituted)


@pytest.mark.parametrize(
    "rule",
    [
        "r == 2*u + c",
        "2*u + c == r",
        "0 == c - r + 2*u",
        "-(r - c)/m == -u",
        "3*m*(c - r)/4 + 3*u == 0",
        "(r - c)/(1 + x^2) == 2*u/(1 + x^2)",
    ],
)
def test_each_way_to_write_the_equality_is_solved_for(rule):
    solution = wb.solve(problem := transfer(rule))
    assert substituted(problem) == {"r"}
    assert solution.objective == pytest.approx(0.16, rel=1e-6)
    assert solution["r"](T) == pytest.approx(1) and solution.last.controls["r"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("path", "algebraic", "changes"),
    [
        (["r + r^3 == 2*u"], None, {}),
        (["(1 + x)*r == u"], None, {}),
        (["r == d + u"], None, {"definitions": {"d": "r/2"}}),
        (["r == u + s", "s == -r/2"], {"r": {}, "s": {}}, {}),
        (["r == u"], {"r": {"min": 0}}, {"dynamics": {"x": "sqrt(r)"}}),
        (["r == u"], {"r": {"min": 0, "guess": 1}}, {}),
    ],
    ids=["implicit", "factor", "through a definition", "loop", "under a root", "guess in bounds"],
)
def test_other_unknowns_stay(path, algebraic, changes):
    problem = transfer(*path, algebraic=algebraic, **changes)
    assert not substituted(problem) and wb.solve(problem).success


def test_a_bound_becomes_a_limit_with_the_same_label():
    objective = {"running": "(u - t)^2"}  # without the bound, r = 2·t
    problem = transfer("r == 2*u", algebraic={"r": {"max": 1.5}}, objective=objective)
    solution = wb.solve(problem)
    assert substituted(problem) == {"r"} and solution.bounds()["r"] == (-np.inf, 1.5)
    rise = 1.5 - 2**0.5  # of r, to make up for what the bound cuts off
    assert solution["r"](T) == pytest.approx(np.minimum(2 * T + rise, 1.5), abs=2e-3)
    assert solution.nearly_active()["r <= 1.5"][-1] and solution.verify().ok


def test_phases_may_give_it_fix_it_or_lack_it():
    own = {"algebraic": {"r": {}}, "dynamics": {"x": "r"}}
    phases = {
        "given": own | {"end": 1, "constraints": {"path": ["r == u"]}},
        "fixed": own | {"end": 2, "constraints": {"path": ["r + r^3 == u + u^3"]}},
        "lacking": {"end": 3, "dynamics": {"x": "u"}},
    }
    problem = wb.ODEProblem(
        states={"x": {"initial": 0, "final": 3}},
        controls={"u": {}},
        objective={"running": "u^2"},
        phases=phases,
    )
    assert substituted(problem) == {"r"}
    assert wb.solve(problem)["r"]([0.5, 1.5, 2.5]) == pytest.approx([1, 1, 0], abs=1e-5)


@pytest.mark.parametrize("name", ["shuttle_reentry", "windshear_rounded"])
def test_rates_as_algebraic_unknowns_take_the_steps_of_the_plain_problem(name):
    sections = tomllib.loads(wb.example(name).to_toml())
    for key in ("format", "kind", "scene"):
        sections.pop(key, None)
    rates = sections["dynamics"]
    rules = [f"rate_{state} == {rate}" for state, rate in rates.items()]
    sections["dynamics"] = {state: f"rate_{state}" for state in rates}
    sections.setdefault("constraints", {}).setdefault("path", []).extend(rules)
    problem = wb.ODEProblem(**sections, algebraic={f"rate_{state}": {} for state in rates})
    solution, plain = wb.solve(problem), wb.solve(wb.example(name))
    assert solution.success and solution.iterations <= plain.iterations + 3
    assert solution.objective == pytest.approx(plain.objective, rel=1e-6)


def test_its_sensitivity_is_that_of_differences():
    problem = transfer(
        "r == 2*u + c*x*t", time={"end": {"guess": 1}}, objective={"running": "c + u^2"}
    ).snapshot()
    slope = wb.solve(problem, tol=1e-9).sensitivities().trajectory("r", "c")(T)
    low, high = (wb.solve(problem.with_constants(c=0.2 + h), tol=1e-9) for h in (-1e-4, 1e-4))
    assert slope == pytest.approx((high["r"](T) - low["r"](T)) / 2e-4, rel=1e-3)


def test_a_saved_run_keeps_the_problem_as_written(tmp_path):
    problem = transfer("r == 2*u + c")
    wb.solve(problem).save(tmp_path / "run.npz")
    loaded = wb.load_solution(tmp_path / "run.npz")
    assert loaded.problem.to_toml() == problem.to_toml()
    assert loaded.to_frame()["r"].to_numpy() == pytest.approx(1)
    assert wb.solve(problem, start=loaded).iterations == 1


def test_a_run_saved_with_the_unknown_still_loads():
    saved = wb.load_solution(Path(__file__).parents[2] / "model/saved/algebraic.npz")
    assert substituted(saved.problem) == {"r"} and not saved.rewritten
    assert saved["r"](T) == pytest.approx(1) and saved.verify().ok
    assert saved.sensitivities().objective["c"] == pytest.approx(-0.4, rel=1e-5)
    assert wb.solve(saved.problem, start=saved).objective == pytest.approx(0.16, rel=1e-6)
