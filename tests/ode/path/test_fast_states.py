"""States that settle at once, decay to a bound, or hardly leave it."""

import numpy as np
import pytest

import workbench as wb
from workbench.ode.formulas.guess import plain_guess
from workbench.ode.formulas.instance import Instance
from workbench.ode.start.shooting import simulated


@pytest.mark.parametrize("lag", [1e-5, 1e-7])
def test_a_fast_actuator_costs_what_an_instant_one_does(lag):
    rest = {"initial": 0, "final": 0}
    problem = wb.ODEProblem(
        time={"end": 2},
        states={"x": rest | {"final": 1}, "v": rest, "force": {"initial": 0}},
        controls={"u": {"min": -12, "max": 12}},
        dynamics={"x": "v", "v": "force", "force": f"(u - force)/{lag}"},
        objective={"running": "u^2"},
    )
    solution = wb.solve(problem)
    assert solution.success and not solution.remedies
    assert solution.objective == pytest.approx(12 / 2**3, rel=1e-6 + 10 * lag)


def test_a_simulation_follows_a_stiff_state_onto_its_slow_motion():
    problem = wb.ODEProblem(
        time={"end": 1000},
        states={"source": {"initial": 1}, "radical": {"initial": 0}},
        controls={"u": {}},
        dynamics={"source": "-source/1000", "radical": "source/1000 - 1e7*radical^2"},
        objective={"running": "u^2"},
    )
    instance = Instance(problem.snapshot())
    guess = simulated(instance, plain_guess(instance, instance.grid(25)))
    source = np.exp(-guess.grid.tau)
    assert guess.states[1:] == pytest.approx(np.c_[source, 1e-5 * source**0.5], rel=5e-3)


def reactor(bound, decay):
    return wb.ODEProblem(
        time={"end": 3},
        states={"a": {"initial": 1} | bound, "b": {"initial": 0} | bound},
        controls={"u": {"min": 0.3, "max": 2}},
        dynamics={"a": f"-{decay}*u*a", "b": f"{decay}*u*a - 0.2*u^2*b"},
        objective={"sense": "maximize", "running": "b - 0.01*u^2"},
    )


def chain(bound, length):
    return wb.ODEProblem(
        time={"end": 6},
        states={"c": {"size": length, "initial": [1] + [0] * (length - 1)} | bound},
        controls={"u": {"min": 0.2, "max": 3}},
        dynamics={"c": "u*([0, c[:-1]] - c)"},
        objective={"sense": "maximize", "terminal": "c[-1]", "running": "-0.01*u^2"},
    )


@pytest.mark.parametrize(("problem", "size"), [(reactor, 30), (reactor, 100), (chain, 8)])
def test_a_bound_that_the_dynamics_keep_changes_nothing(problem, size):
    bounded, free = (wb.solve(problem(bound, size)) for bound in ({"min": 0}, {}))
    assert bounded.success and bounded.objective == pytest.approx(free.objective, rel=2e-6)
    assert bounded.verify().ok


def test_a_bound_that_can_be_crossed_is_held_and_reported():
    problem = wb.ODEProblem(
        time={"end": 2},
        states={"c": {"initial": 1, "min": 0}},
        controls={"u": {"min": -1, "max": 1}},
        dynamics={"c": "u - c"},
        objective={"running": "c"},
    )
    solution = wb.solve(problem)
    assert solution.objective == pytest.approx(1 - np.log(2), rel=1e-6)
    assert solution.last.states["c"].min() >= 0
    assert "c >= 0" in [arc.name for arc in solution.arcs()]


@pytest.mark.parametrize("pull", [1e-2, 1e2])
def test_a_grazed_bound_that_the_cost_presses_on_holds_to_the_tolerance(pull):
    rest = {"initial": 0, "final": 0}
    problem = wb.ODEProblem(
        time={"end": 1},
        states={"x": rest | {"min": 0, "final": 1}, "v": rest, "a": rest},
        controls={"j": {}},
        dynamics={"x": "v", "v": "a", "a": "j"},
        objective={"running": f"j^2 + {1e5 * pull}*x"},
    )
    solution = wb.solve(problem)
    assert solution.success and solution["x"](np.linspace(0, 1, 500)).min() > -2e-5
