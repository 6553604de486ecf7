"""Phases, waypoints and free starts, against closed forms and the conditions at boundaries."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import workbench as wb
from workbench.ode.formulas.pointwise import tabulate
from workbench.plots import solution_plots

ANSWERS = json.loads((Path(__file__).parent / "problems/answers.json").read_text(encoding="utf-8"))
CART = {"dynamics": {"x": "v", "v": "u"}, "states": {"x": {"initial": 0}, "v": {"initial": 0}}}


def close(value, rel=1e-5, **options):
    return pytest.approx(value, rel=rel, **options)


@pytest.mark.parametrize("name", ANSWERS)
def test_the_reference_problems_and_all_that_a_solution_offers(solved, name):
    solution, answer = solved(name), ANSWERS[name]
    error = abs(solution.objective / answer["objective"] - 1)
    assert solution.success and error <= min(5e-6, 10 * solution.error_estimate) + answer["rtol"]
    if times := answer.get("phase_times"):
        ends = [end for _, end in solution.phases.values()] or [solution["tf"]]
        assert [solution["t0"], *ends] == pytest.approx(times, abs=2e-3 * times[-1])
    again = wb.load_solution(solution.to_bytes())
    assert again.problem == solution.problem == wb.loads(again.problem.to_toml()).snapshot()
    assert again.verify().ok and again.arcs() == solution.arcs()
    assert again.to_frame().equals(solution.to_frame()) and again.report() == solution.report()
    assert all(plot.limits for plot in solution_plots(again))
    warm = wb.solve(solution.problem, start=again)
    assert warm.objective == close(solution.objective, 2e-6) and warm.iterations <= 8


@pytest.mark.parametrize(
    ("name", "state", "times", "costates", "hamiltonians"),
    [
        ("timed_jump", "x", [0.5, 1.5], [-4, -2], [-8, -2]),
        ("refraction", "x", [1, 2], [-1 / 5, -1 / 5], [-1, -1]),
        ("refraction", "y", [1, 2], [-4 / 15, -3 / 20], [-1, -1]),
        ("waypoints", "x", [0.5, 1.5, 3], [-83.46690, 22.82260, -14.69968], None),
        ("late_start", "done", [4, 5], [-4, -4], [0, 1]),
    ],
)
def test_costates_and_hamiltonians(solved, name, state, times, costates, hamiltonians):
    solution = solved(name, tol=1e-9)
    assert solution.costate(state)(times) == close(costates, 1e-6)
    assert not hamiltonians or solution.hamiltonian(times) == pytest.approx(hamiltonians, abs=1e-6)


def test_at_a_boundary_a_function_gives_the_value_just_before(solved):
    solution = solved("timed_jump")
    boundary = solution.phases["before"][1]
    assert solution["x"]([boundary, boundary + 1e-9]) == close([4, 5])


def test_a_waypoint_lowers_the_costate_by_its_multiplier(solved):
    solution = solved("waypoints")
    before, after = solution.costate("x")([0.7, 0.7 + 1e-9])
    assert before - after == close(solution.last.multipliers["at(x, 0.7) == 2"])


def test_the_multiplier_of_a_budget_is_its_price(load):
    text = load("station_stop").to_toml().replace("<= 0.768", "<= budget")
    solution = wb.solve(wb.loads(text + "\n[constants]\nbudget = 0.768\n"), tol=1e-9)
    multiplier = solution.last.multipliers["integral(u^2, first_run) <= budget"]
    # J = b + 384/(6 − (12/b)^⅓)³
    slope = 1 - 384 * 3 / 3.5**4 * 2.5 / (3 * 0.768)
    assert -multiplier == close(slope) and solution.sensitivities().objective["budget"] == close(
        slope
    )


def test_labels_and_arcs_follow_the_phases(solved):
    solution = solved("two_stage_rocket")
    arcs = [(arc.kind, arc.constraint) for arc in solution.arcs() if arc.name == "thrust"]
    assert arcs[0] == ("bound", "thrust <= 30000") and arcs[-1] == ("bound", "thrust == 0")
    last, (start, end) = solution.last, solution.phases["second"]
    inside = (last.t > start + 1e-9) & (last.t <= end + 1e-9)
    assert np.array_equal(np.isfinite(last.w["thrust <= 8000"]), inside)
    product = last.w["thrust <= 8000"] * last.eta["thrust <= 8000"] * last.stretch
    assert np.median(product[inside]) == close(last.mu, 0.2)


def layers(speeds, width):
    return wb.ODEProblem(
        states={"x": {"initial": 0, "final": width}, "y": {"initial": 0}},
        controls={"a": {"min": -1.5, "max": 1.5}},
        dynamics={"x": "c*sin(a)", "y": "c*cos(a)"},
        objective={"terminal": "tf"},
        phases={
            f"p{i}": {"duration": {}, "definitions": {"c": c}, "states": {"y": {"final": i + 1}}}
            for i, c in enumerate(speeds)
        },
    )


@pytest.mark.parametrize("count", [2, 7, 30])
def test_snells_law_through_many_layers_in_few_steps(count):
    speeds, width = np.random.default_rng(count).uniform(0.6, 1.4, count), 0.6 * count
    ray = brentq(lambda p: np.tan(np.arcsin(p * speeds)).sum() - width, 0, 0.9999 / speeds.max())
    solution = wb.solve(layers(speeds, width))
    assert solution.objective == close((1 / speeds / np.sqrt(1 - (ray * speeds) ** 2)).sum(), 1e-6)
    assert solution.iterations < 20


def test_the_newton_matrix_is_linear_in_the_number_of_phases():
    def entries_per_point(count):
        nlp = wb.solve(layers([1.0, 1.2] * count, 1.0 * count), max_steps=1).position().nlp
        return (len(nlp.layout.rows) + len(nlp.layout.hessian_entries[0])) / len(nlp.grid.tau)

    assert entries_per_point(15) < 1.2 * entries_per_point(2)


@pytest.mark.parametrize(("stops", "unit"), [(3, 1.0), (12, 1e3)])
def test_phases_that_share_a_timetable(stops, unit):
    lengths = unit * np.random.default_rng(stops).uniform(0.5, 3, stops)
    phases = {}
    for i, place in enumerate(np.cumsum(lengths)):
        ends = {"x": {"final": place}, "v": {"final": 0}}
        run = {"controls": {"u": {}}, "objective": {"running": "u^2"}, "states": ends}
        phases[f"wait{i}"] = {"duration": 0.5, "dynamics": {"v": 0}}
        phases[f"run{i}"] = run | ({"end": 2.5 * stops} if i == stops - 1 else {"duration": {}})
    solution = wb.solve(wb.ODEProblem(**CART, phases=phases))
    # A run costs 12·length²/time³, so the best times grow as the root of the lengths.
    assert solution.objective == close(12 * np.sqrt(lengths).sum() ** 4 / (2.0 * stops) ** 3, 1e-6)
    assert not solution.remedies


def test_a_phase_of_no_length_is_revived_if_a_better_control_pays():
    """With u in the middle of its range, the first phase loses; at its upper bound it gains."""
    for gain in (0.3, 0.05, 0.01):
        problem = wb.ODEProblem(
            states={"x": {"initial": 0}},
            controls={"u": {"min": -3, "max": 1}},
            dynamics={"x": "u"},
            objective={"terminal": "-x"},
            phases={
                "a": {"end": {"guess": 1e-3}},
                "b": {"end": 2, "jump": {"x": f"2*x - {1 - gain}*t"}},
            },
        )
        assert wb.solve(problem).objective == close(-2 - 2 * gain)


def test_a_formula_need_not_exist_outside_its_phase():
    problem = wb.ODEProblem(
        states={"x": {"initial": 4}},
        parameters={"drop": {"guess": 2}},
        definitions={"root": "sqrt(x)"},
        objective={"terminal": "(x + 1)^2 + drop^2/4"},
        phases={
            "drain": {
                "duration": {"max": 2},
                "dynamics": {"x": "-root"},
                "states": {"x": {"min": 0.5}},
            },
            "below": {
                "duration": 1,
                "jump": {"x": "-drop"},
                "dynamics": {"x": "exp(log(-x)) + x"},
                "states": {"x": {"max": -0.1, "guess": -1}},
                "objective": {"running": "initial_cost"},
                "definitions": {"initial_cost": "1/t"},
            },
        },
    )
    solution = wb.solve(problem)
    assert solution["drop"] == close(0.8) and solution.objective == close(0.2 + np.log(1.5))
    assert solution["root"](1.0) == close(1.5) and np.isnan(solution["initial_cost"](1.0))


def test_a_name_may_be_a_control_in_one_phase_and_a_definition_in_another():
    ends = {"x": {"initial": 0, "final": 3}}
    phases = {"a": {"end": 1, "controls": {"u": {}}}, "b": {"end": 2, "definitions": {"u": 2}}}
    solution = wb.solve(
        wb.ODEProblem(states=ends, dynamics={"x": "u"}, objective={"running": "u^2"}, phases=phases)
    )
    assert solution["u"]([0.5, 1.5]) == close([1, 2]) and solution.objective == close(5)


def test_an_end_value_may_be_repeated_at_the_next_start(load):
    text = load("refraction").to_toml().replace("y = { min = 4 }", "y = { min = 4, initial = 4 }")
    assert "initial = 4" in text and wb.solve(wb.loads(text)).objective == close(35 / 12)


def test_a_tariff_keeps_its_times_beside_a_free_boundary():
    price = {"kind": "step", "x": [0, 1, 2.5], "y": [1, 4, 2]}
    problem = wb.ODEProblem(
        tables={"price": price},
        states={"x": {"initial": 0, "final": 6}},
        controls={"u": {}},
        dynamics={"x": "u"},
        phases={"only": {"end": {"min": 3}, "objective": {"running": "price(t)*u^2 + 1/2"}}},
    )
    # J = 36/(1 + 1.5/4 + (T − 2.5)/2) + T/2, whose denominator is 6 at the best T.
    solution = wb.solve(problem)
    assert solution["tf"] == close(11.75, 1e-3) and solution.objective == close(6 + 11.75 / 2)


def test_a_waypoint_before_a_free_end_keeps_its_time():
    problem = wb.ODEProblem(
        time={"end": {"min": 2}},
        states={"x": {"initial": 0, "final": 5}},
        controls={"u": {}},
        dynamics={"x": "u"},
        objective={"running": "u^2 + 1"},
        constraints={"boundary": ["at(x, 2) == 1"]},
    )
    solution = wb.solve(problem)
    assert solution["tf"] == close(6, 1e-3) and solution.objective == close(0.5 + 4 + 6)


TIMED = """
[constants]
stop = 1.2
turn = 2.0
drop = 0.5
[time]
start = "drop/5"
[states]
x = { initial = 0, final = 1 }
v = { initial = 0 }
[controls]
u = {}
[dynamics]
x = "v"
v = "u - x*t"
[objective]
running = "u^2 + 1"
[constraints]
boundary = ["at(x, stop) == 2"]
[measurements.v]
model = "v"
t = [0.5, 0.9, 1.6]
value = [1, 2, 0]
[phases.a]
end = "turn"
[phases.b]
duration = { guess = 1 }
jump = { v = "drop*v" }
"""


@pytest.mark.parametrize("constant", ["stop", "turn", "drop"])
def test_sensitivities_against_differences(constant):
    problem, t = wb.loads(TIMED).snapshot(), np.array([0.7, 1.5, 2.3])
    slopes, step = wb.solve(problem, tol=1e-10).sensitivities(), 1e-3
    moved = (
        problem.with_constants(**{constant: problem.constants[constant] + s}) for s in (-step, step)
    )
    low, high = (wb.solve(each, tol=1e-10) for each in moved)
    assert slopes.objective[constant] == close((high.objective - low.objective) / (2 * step), 1e-4)
    assert slopes.trajectory("tf", constant) == close((high["tf"] - low["tf"]) / (2 * step), 1e-3)
    difference = (high["x"](t) - low["x"](t)) / (2 * step)
    assert slopes.trajectory("x", constant)(t) == close(difference, 1e-3, abs=1e-5)


def test_a_constant_that_parts_a_reading_from_its_end_has_no_derivative():
    solution = wb.solve(wb.loads(TIMED.replace("1.6]", "2.0]")))
    slopes = solution.sensitivities().objective
    assert np.isnan(slopes["turn"]) and np.isfinite(slopes["stop"])


def test_a_sweep_may_carry_a_waypoint_into_another_phase():
    problem = wb.loads(TIMED.replace("{ guess = 1 }", "1"))
    table = wb.sweep(problem, {"stop": [1.2, 2.0, 2.4]}, workers=1, progress=False).table
    assert not {"parameters", "phases"} & set(table)  # a cell holds one figure
    cold = [wb.solve(problem.snapshot().with_constants(stop=t)).objective for t in table["stop"]]
    assert list(table["objective"]) == close(cold) and list(table["end(a)"]) == [2.0] * 3


@pytest.mark.parametrize("name", ["timed_jump", "waypoints", "falling_stone_fit", "late_start"])
@pytest.mark.parametrize("method", ["sqp", "short-step"])
def test_the_other_methods_work(solved, name, method):
    solution = solved(name, method=method)
    assert solution.success and solution.objective == close(ANSWERS[name]["objective"])


def test_explicit_euler_is_refused_with_the_reason(load):
    with pytest.raises(wb.ProblemError, match="cannot follow phases or waypoints"):
        wb.solve(load("timed_jump"), "sqp", scheme="euler")


def test_the_replay_applies_jumps_and_sees_a_wrong_one(solved):
    solution = solved("timed_jump")
    assert solution.verify().state_gaps["x"] < 1e-8
    other = wb.load_solution(solution.to_bytes())
    other.trajectory.states[other.trajectory.grid.end_rows[2] :] += 0.5
    assert not other.verify().ok


def slalom(gates):
    return wb.ODEProblem(
        states={"r": {"size": 2, "initial": 0}, "v": {"size": 2, "initial": 0, "final": 0}},
        controls={"a": {"size": 2}},
        dynamics={"r": "v", "v": "a"},
        objective={"terminal": "tf"},
        constraints={"path": ["a @ a <= 4"]},
        phases={
            f"gate{i}": {"duration": {}, "states": {"r": {"final": [3 * i + 3, (-1) ** i]}}}
            for i in range(gates)
        },
    )


def test_a_control_that_turns_along_its_ball_needs_no_fine_mesh():
    solution, reference = wb.solve(slalom(3)), wb.solve(slalom(3), tol=1e-9)
    assert solution.objective == pytest.approx(reference.objective, rel=1e-6)
    assert solution.intervals <= 240 and solution.verify().ok


def test_values_in_each_phases_own_time_are_those_of_the_whole_block():
    position = wb.solve(slalom(4), tol=1e-2).position()
    instance, z, tau = position.nlp.instance, position.trajectory.points(), position.nlp.grid.tau
    point = instance.equations.point
    assert point.compact.size < point.block.size == z.shape[1]
    whole = tabulate(point.block.values, z, tau, instance.constants)[0]
    assert instance.values(z, tau) == pytest.approx(whole, rel=1e-13)
