"""What only saves time is held in place by counts of work, which no busy machine can change."""

import gc
from collections import Counter

import numpy as np
import pytest
from awkward import AWKWARD
from positions import random_position

import workbench as wb
from workbench.model.data import table_reading
from workbench.ode.adaptivity import minimum_principle
from workbench.ode.collocation.layout import Layout
from workbench.ode.formulas import tape
from workbench.ode.linalg.sparse_ldl import EXACT, Pattern, SaddlePoint
from workbench.ode.newton import barrier, ringing
from workbench.ode.newton.system import NewtonSystem
from workbench.ode.path import contraction_control
from workbench.ode.results import recording

FINE = {"intervals": 200, "adaptive": False}


@pytest.fixture
def calls(monkeypatch):
    """`calls(owner, name)` gives a list that collects the arguments of each call."""

    def watch(owner, name):
        seen, original = [], getattr(owner, name)

        def watched(*arguments, **keywords):
            seen.append(arguments[1:])
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)
        return seen

    return watch


def nudged(name, factor=1.05):
    problem = wb.example(name).snapshot()
    constant, value = next(iter(problem.constants.items()))
    return problem.with_constants(**{constant: factor * value})


@pytest.mark.parametrize("made", [Layout, Pattern, tape._Workspace])
def test_a_second_solve_lays_nothing_out_again(made, calls):
    for _ in range(2):
        wb.solve(wb.example("vanderpol_control"), **FINE)
        gc.collect()
    built = calls(made, "__init__")
    assert wb.solve(nudged("vanderpol_control"), **FINE).success
    if made is tape._Workspace:  # checks of the answer take as many points as it calls for
        built = [width for _, width in built if width >= FINE["intervals"]]
    assert not built


def test_a_fine_mesh_is_evaluated_by_a_tape(calls):
    runs = calls(tape.Tape, "run")
    assert wb.solve(wb.example("cstr"), **FINE).iterations <= len(runs)


@pytest.mark.parametrize(("name", "coarse"), [("orbit_raising", True), ("hager_lq", False)])
def test_only_a_nonconvex_start_is_sought_on_a_coarse_mesh(name, coarse):
    meshes = Counter(it.step.intervals for it in wb.CentralPath(**FINE).iterate(wb.example(name)))
    assert meshes[25] > meshes[200] if coarse else list(meshes) == [200]


def test_linear_solves_are_rough_at_first_and_checked_once_for_each_matrix(calls):
    factored, solved, checked = (calls(SaddlePoint, n) for n in ("factor", "solve", "_checked"))
    wb.solve(wb.example("rayleigh_control"), tol=1e-9, **FINE)
    accuracies = [arguments[-1] for arguments in factored]
    assert accuracies[0] > accuracies[-1] == EXACT
    assert len(checked) <= len(factored) < len(solved)


def test_a_position_measures_itself_once():
    position = random_position(wb.example("goddard"), 5)
    assert position.smoothed_residual(0.1) is position.smoothed_residual(0.1)
    assert not np.array_equal(*(position.smoothed_residual(mu).pairing for mu in (0.1, 0.2)))


def test_plainly_convex_steps_do_not_look_at_the_pivots(calls):
    factored, inspected = calls(SaddlePoint, "factor"), calls(SaddlePoint, "negative")
    wb.solve(wb.example("bryson_denham"), **FINE)
    assert len(inspected) < 0.7 * len(factored)


def test_a_start_that_needs_a_shift_is_seldom_factored_without_one(calls):
    tried = calls(NewtonSystem, "factor")
    solution = wb.solve(wb.example("orbit_raising"))
    assert sum(not arguments for arguments in tried) < solution.iterations / 2


def test_centrality_correctors_save_steps(monkeypatch):
    steps = wb.solve(wb.example("goddard"), **FINE).iterations
    monkeypatch.setattr(barrier, "centrality_corrected", lambda _, *plain: plain[:2])
    assert wb.solve(wb.example("goddard"), **FINE).iterations > 1.1 * steps


def test_a_corrector_that_has_failed_takes_a_pause(calls):
    levels = calls(contraction_control.ContractionControl, "advance")
    corrected = calls(contraction_control, "correct")
    wb.solve(wb.example("robbins"), **FINE)
    assert len(corrected) < len(levels) / 2


def test_the_steps_onto_a_new_mesh_lower_mu_as_well():
    steps = [iterate.step for iterate in wb.CentralPath().iterate(wb.example("windshear"))]
    changes = [b.mu / a.mu for a, b in zip(steps, steps[1:]) if a.intervals != b.intervals]
    assert min(changes) < 0.1


@pytest.mark.parametrize(("name", "most"), [("hanging_chain", 2), ("robbins", 25)])
def test_a_warm_start_goes_on_with_its_multipliers(name, most):
    """The first needs the simplified Newton step to be so quick, and the second barrier steps."""
    solution = wb.solve(nudged(name), start=wb.solve(wb.example(name), **FINE), **FINE)
    assert solution.success and solution.iterations <= most and not solution.remedies


def test_damping_is_lowered_until_it_has_twice_been_needed():
    position, schedule = wb.solve(wb.example("goddard")).position(), ringing.DampingSchedule()
    strengths = [schedule(ringing.damped(position, 64.0)).nlp.damping.max() for _ in range(2)]
    assert strengths == [8, 64]


def test_scales_follow_a_start_that_outgrows_them():
    assert wb.solve(AWKWARD["abs_that_must_not_be_relaxed"][0](), max_steps=120).success


def test_a_run_goes_on_from_where_it_found_an_implied_end_condition():
    run = wb.CentralPath().iterate(AWKWARD["end_condition_that_the_others_imply"][0]())
    objectives = [iterate.objective for iterate in run]
    assert objectives[3:] == pytest.approx([4] * len(objectives[3:]), rel=1e-2)


@pytest.mark.parametrize("settings", [{}, {"max_steps": 7}])
def test_a_run_that_nobody_watches_makes_fewer_iterates_and_the_same_solution(settings, calls):
    made = calls(recording, "_in_user_terms")
    run = wb.CentralPath(**settings).iterate(wb.example("goddard"))
    shown = list(run)
    watched, count = run.finish(), len(made)
    unwatched = wb.solve(wb.example("goddard"), **settings)
    assert len(made) - count < len(shown) == len(unwatched.steps)
    assert repr(unwatched.steps) == repr(watched.steps)
    for one, other in zip(*((*s.path, s.last) for s in (watched, unwatched)), strict=True):
        assert one.step.number == other.step.number
        assert np.array_equal(one.states["h"], other.states["h"])


def test_a_file_that_several_measurements_share_is_parsed_once(calls, tmp_path):
    (tmp_path / "seen.csv").write_text("t,a,b\n0,1,5\n1,2,6\n2,3,7\n")
    parsed = calls(table_reading, "read_sheet")
    (tmp_path / "fit.toml").write_text(
        """
        time = { end = 2 }
        states = { a = {}, b = {} }
        dynamics = { a = "1", b = "1" }
        measurements.a = { model = "a", file = "seen.csv", t = "t", value = "a" }
        measurements.b = { model = "b", file = "seen.csv", t = "t", value = "b" }
        """
    )
    solution = wb.solve(wb.load(tmp_path / "fit.toml"))
    assert len(parsed) == 1 and [solution[name](0) for name in "ab"] == pytest.approx([1, 5])


@pytest.mark.parametrize(
    ("running", "rate", "searched"),
    [
        ("(1 + x^2)*u^2 + w^2", "u*x + w", False),
        ("w^2 - u^2", "u + w", True),
        ("u^2 + w^2 + 3*u*w", "u + w", True),
        ("u^2 + w^2 + u^4", "u + w", True),
        ("u^2 + w^2", "u^2 + w", True),
    ],
)
def test_only_a_hamiltonian_that_is_plainly_convex_is_spared_the_search(
    running, rate, searched, calls
):
    searches = calls(minimum_principle, "_falls")
    problem = wb.ODEProblem(
        time={"end": 1},
        states={"x": {"initial": 0}},
        controls=dict.fromkeys("uw", {"min": -1, "max": 2}),
        dynamics={"x": rate},
        objective={"running": running, "terminal": "x"},
    )
    assert wb.solve(problem).success and bool(searches) == searched
