"""Adaptive solves: their answers, their meshes, and the evidence that comes with them."""

import numpy as np
import pytest
from closed_forms import BOX, CLOSED_FORMS, problem
from gallery import ANSWERS, ODE_NAMES, error_of

import workbench as wb


@pytest.mark.parametrize("name", ODE_NAMES)
def test_gallery_is_within_its_estimate_and_replays(name):
    solution = wb.solve(wb.example(name))
    assert solution.success
    assert error_of(solution, name) <= solution.error_estimate <= 1e-6
    assert solution.verify().ok


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_closed_forms_are_within_the_estimate(name, tol):
    build, exact = CLOSED_FORMS[name]
    solution = wb.solve(build(), tol=tol)
    assert solution.success and solution.error_estimate <= tol
    # Where one smooth term makes up the error, the estimate is that term and no bound.
    assert abs(solution.objective / exact - 1) <= 1.5 * solution.error_estimate


def test_windshear_matches_the_published_optimum():
    solution = wb.solve(wb.example("windshear"), tol=1e-7)
    assert solution.success and solution.objective == pytest.approx(502.1563, abs=3e-4)
    touch = [arc for arc in solution.arcs() if arc.kind == "touch"][-1]
    assert touch.start == pytest.approx(25.997, abs=0.05)
    replay = solution.verify()
    assert replay.states["h"].min() == pytest.approx(solution.objective, abs=1e-3)
    assert replay.state_gaps["h"] < 1e-3


@pytest.mark.parametrize("name", ["windshear", "hypersensitive", "robbins"])
def test_twice_as_many_uniform_intervals_are_still_worse(name):
    adaptive = wb.solve(wb.example(name))
    uniform = wb.solve(wb.example(name), adaptive=False, intervals=2 * adaptive.intervals, tol=1e-8)
    exact = ANSWERS[name]["objective"]
    assert abs(uniform.objective - exact) > abs(adaptive.objective - exact)


def test_a_problem_without_inequalities_merges_its_idle_intervals():
    grid = wb.solve(wb.example("hypersensitive")).trajectory.grid
    middle = np.searchsorted(grid.breaks, 0.5) - 1
    assert grid.widths[middle] > 3 / wb.CentralPath().intervals


def test_windshear_takes_few_steps_on_meshes_of_few_sizes():
    problem = wb.example("windshear").snapshot()
    runs = [wb.solve(problem.with_constants(wind=wind)) for wind in np.linspace(0.9, 1.1, 7)]
    assert all(run.success for run in runs)
    assert np.median([run.iterations for run in runs]) < 40
    meshes = [{step.intervals for step in run.steps} for run in runs]
    assert len(set().union(*meshes)) < sum(map(len, meshes)) / 2


def test_rounding_the_mesh_up_leaves_the_whole_budget_usable():
    solution = wb.CentralPath(tol=1e-9, max_intervals=71).solve(wb.example("vanderpol_control"))
    assert 64 < max(step.intervals for step in solution.steps) <= 71


def test_mesh_is_refined_while_mu_falls_and_coarsened_where_it_can_be():
    path = wb.solve(wb.example("robbins")).path
    assert len({point.step.intervals for point in path if point.mu > 10 * path[-1].mu}) > 1
    solution = wb.solve(wb.example("double_integrator"))
    widths, switch = np.diff(solution.last.mesh), 1 + 1.5**0.5
    assert solution.intervals < 25
    assert solution.last.mesh[widths.argmin()] == pytest.approx(switch, abs=0.01)


@pytest.mark.parametrize(
    "name", ["vanderpol_control", "bryson_denham", "brachistochrone", "catalyst_mixing"]
)
def test_the_papers_controller_reaches_the_same_answer_with_its_estimates(name):
    solution = wb.solve(wb.example(name), controller="affine")
    assert solution.success and error_of(solution, name) <= solution.error_estimate
    corrections = [step for step in solution.steps if step.phase == "corrector"]
    for key in ("omega", "gamma_v", "gamma_tau", "beta", "delta", "delta_tau"):
        assert min(step.estimates[key] for step in corrections) >= 0
    assert any(step.estimates["omega"] > 0 and step.estimates["beta"] > 0 for step in corrections)


def test_arcs_name_switches_singular_arcs_and_boundary_arcs():
    first, second = wb.solve(wb.example("double_integrator")).arcs()
    assert (first.kind, second.kind) == ("bound", "bound") and first.constraint != second.constraint
    assert first.end == pytest.approx(1 + 1.5**0.5, abs=1e-3)
    arcs = wb.solve(wb.example("catalyst_mixing"), tol=1e-9).arcs()
    assert [arc.kind for arc in arcs] == ["bound", "singular", "bound"]
    assert (arcs[1].start, arcs[1].end) == pytest.approx((0.1363, 0.7252), abs=0.005)


@pytest.mark.parametrize(
    ("limit", "expected"), [(0.3, []), (0.2, [("touch", 0.5, 0.5)]), (0.1, [("bound", 0.3, 0.7)])]
)
def test_the_three_regimes_of_bryson_and_denham(limit, expected):
    arcs = wb.solve(wb.example("bryson_denham").snapshot().with_constants(l=limit)).arcs()[1:]
    assert [arc.kind for arc in arcs] == [kind for kind, *_ in expected]
    for arc, (_, *times) in zip(arcs, expected):
        assert [arc.start, arc.end] == pytest.approx(times, abs=0.01)


@pytest.mark.parametrize("name", ["reinvest_or_consume", "speed_limit", "thrust_in_a_disk"])
def test_constraints_hold_between_the_nodes(name):
    replay = wb.solve(CLOSED_FORMS[name][0]()).verify()
    assert replay.ok and max(replay.violations.values()) < 1e-3


def test_a_coarse_fixed_mesh_is_not_passed_off_as_an_answer():
    solution = wb.solve(wb.example("hypersensitive"), adaptive=False, intervals=8)
    assert solution.status == "mesh_too_coarse" and solution.error_estimate > 0.05
    assert not solution.verify().ok


def test_replay_exposes_a_control_that_does_not_produce_the_states():
    solution = wb.solve(wb.example("hager_lq"))
    solution.trajectory.controls[:] *= 1.01
    assert not solution.verify().ok


def test_the_mesh_budget_has_its_own_status():
    solution = wb.solve(wb.example("hypersensitive"), max_intervals=26, tol=1e-9)
    assert solution.status == "mesh_limit" and solution.intervals <= 26
    assert 1e-9 < error_of(solution, "hypersensitive") <= 1.5 * solution.error_estimate


def test_layers_five_thousand_times_thinner_than_the_horizon():
    solution = wb.solve(problem(10_000, {"x": (1.5, 1, "-x^3 + u")}, {"u": {}}, "(x^2 + u^2)/2"))
    assert solution.success and error_of(solution, "hypersensitive") <= solution.error_estimate


def hidden_arc(at):
    """A first arc that ends before the first collocation point."""
    return problem(1, {"x": (0, None, "u")}, {"u": BOX}, f"u*(t - {at})"), at - at**2 - 0.5


def end_of_sliding(at):
    """x rests on the kink of its cost, and leaves it when the reward for moving is greater."""
    reward = 1 - at
    return problem(1, {"x": (0, None, "u")}, {"u": BOX}, f"abs(x) + {reward}*u"), -(reward**2) / 2


def last_arc(at):
    """x rests on its limit until the reward at the end outweighs the running cost."""
    reward, floor = abs(at - 0.6), {"x": (0, None, "u", {"min": 0})}
    return problem(1, floor, {"u": BOX}, "x + 1", f"-{reward}*x"), 1 - reward**2 / 2


def change_of_limit(at):
    """The control grows with x until it meets its bound."""
    top = np.exp(at)
    limits = {"u": {"max": top}}
    growth = problem(1, {"x": (1, None, "u")}, limits, 0, "-x", constraints={"path": ["u <= x"]})
    return growth, -top * (2 - at)


@pytest.mark.parametrize("offset", [-0.004, -0.001, 0.001, 0.003, 0.005])
@pytest.mark.parametrize("kind", [hidden_arc, end_of_sliding, last_arc, change_of_limit])
def test_a_junction_between_a_break_and_its_nearest_point_is_found(kind, offset):
    posed, exact = kind(abs(offset) if kind is hidden_arc else 0.6 + offset)
    solution = wb.solve(posed)
    assert solution.success and solution.verify().ok
    assert abs(solution.objective / exact - 1) <= solution.error_estimate <= 1e-6


def test_the_first_mesh_and_its_budget_follow_the_swings_within_the_horizon():
    t = np.arange(1201)

    def tracking(values, end):
        return wb.ODEProblem(
            tables={"level": {"x": t, "y": values}},
            time={"end": end},
            states={"x": {"initial": 0}},
            controls={"u": {}},
            dynamics={"x": "u"},
            objective={"running": "(x - level(t))^2 + u^2"},
        )

    waves = np.sin(2 * np.pi * t / 6)
    solution = wb.solve(tracking(waves, 1200), max_intervals=1000, tol=1e-4)
    assert solution.success and solution.steps[0].intervals > 700 and solution.intervals > 1000
    for calm in (tracking(waves, 12), tracking(np.sqrt(t), 1200)):
        assert wb.solve(calm, tol=1e-2).steps[0].intervals == 25
