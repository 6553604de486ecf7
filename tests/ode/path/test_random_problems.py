"""A convex problem has one optimal cost, so answers from different meshes must agree."""

import numpy as np
import pytest

import workbench as wb


def convex_problem(random):
    """Linear dynamics, with kinks, singular arcs, jumping data and limits of every kind."""

    def number(size=1.0):
        return f"({random.uniform(-size, size):.2f})"

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def term():
        return number() + "*" + pick("x", "v", "cos(3*t)", "cos(t)*x", "where(t < 0.77, 1, 0)")

    def state_cost(name):
        return pick(f"({name} - {number()})^2", f"{number()}*{name}", f"abs({name})", "0")

    def control_cost(name):
        return pick(f"{name}^2", f"0.01*{name}^2", f"0.3*abs({name})", f"{number(0.3)}*{name}")

    costs = [*map(state_cost, "xv"), *map(control_cost, "ab"), "10"]
    limits = f"a + {number(0.3)}*v <= 1.2", f"b + {number(0.3)}*x <= 1.6", "x >= -0.6", "v <= 0.7"
    return wb.ODEProblem(
        time={"end": pick(1, 2)},
        states={name: {"initial": number(0.5)} for name in "xv"},
        controls={name: {"min": -2, "max": 2} for name in "ab"},
        dynamics={"x": f"{term()} + v + b", "v": f"{term()} + {term()} + a"},
        objective={"running": " + ".join(costs), "terminal": pick("x^2", f"{number()}*v")},
        constraints={"path": [pick(*limits)]},
    )


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_a_convex_problem_is_within_its_estimate(seed):
    problem = convex_problem(np.random.default_rng(seed))
    solution, finer = wb.solve(problem), wb.solve(problem, tol=1e-8, intervals=37)
    assert solution.success and finer.success and solution.verify().ok
    gap = abs(solution.objective / finer.objective - 1)
    assert gap <= 1.5 * solution.error_estimate + finer.error_estimate


# A control that is free of cost, and then kinks that hold a state: rounding shows in the pivots.
@pytest.mark.parametrize("seed, tol", [(1069, 1e-8), (2014, 1e-9), (2160, 1e-9), (2168, 1e-9)])
def test_a_tight_tolerance_is_reached_in_spite_of_rounding(seed, tol):
    problem = convex_problem(np.random.default_rng(seed))
    first, second = (
        wb.CentralPath(tol=tol, intervals=n, max_steps=300).solve(problem) for n in (25, 37)
    )
    assert first.success and second.success
    assert first.objective == pytest.approx(second.objective, rel=tol)
