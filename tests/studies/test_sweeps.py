import json
import os
import shutil
from pathlib import Path

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.model import limits
from workbench.studies.sweeps.sweep import _snake

# The control limit 5 makes the last goal unreachable.
GRID = {"alpha": np.geomspace(0.1, 10, 10), "goal": [*np.linspace(0.5, 4.5, 9), 6]}


def solver(cls=wb.CentralPath):
    return cls(intervals=3, max_steps=40)


def sweep(problem, grid=GRID, method=None, **options):
    return wb.sweep(problem, grid, method or solver(), progress=False, **options)


def assert_same_table(found, expected):
    tables = (result.table.drop(columns="seconds") for result in (found, expected))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def sabotaged(act):
    """A solver that first calls `act` with the problem's constants."""

    class Sabotaged(wb.CentralPath):
        def solve(self, problem, start=None):
            act(problem.constants)
            return super().solve(problem, start)

    return solver(Sabotaged)


def dying_once(marker):
    """A solver that takes its process down in the middle of the grid, the first time only."""

    def act(constants):
        if constants["goal"] == 2.5 and 1 < constants["alpha"] < 2 and not marker.exists():
            marker.touch()
            os._exit(1)

    return sabotaged(act)


@pytest.fixture(scope="module")
def problem(transfer):
    return wb.loads(transfer)


@pytest.fixture(scope="module")
def serial(problem):
    return sweep(problem, workers=1)


def test_the_table_holds_the_closed_form_and_the_failures(serial):
    table = serial.table
    solved, failed = table[table.goal < 5], table[table.goal > 5]
    assert len(table) == 100 and solved.success.all() and not serial.success
    assert np.allclose(solved.objective, solved.alpha * solved.goal**2, rtol=1e-5)
    assert np.allclose(solved["final(x)"], solved.goal)
    assert solved.warm_start.sum() == 80
    assert not failed.success.any() and failed.objective.isna().all()
    assert set(failed.status) <= {"infeasible", "step_limit"}
    assert serial.solution(13)["x"](1.0) == pytest.approx(table.goal[13])


@pytest.mark.slow
def test_processes_give_the_same_table_although_one_dies(problem, serial, tmp_path):
    assert_same_table(sweep(problem, method=dying_once(tmp_path / "died"), workers=2), serial)
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_cluster_gives_the_same_table_although_a_worker_dies(problem, serial, tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        method = dying_once(tmp_path / "died")
        assert_same_table(sweep(problem, method=method, client=cluster.scheduler_address), serial)
        assert (tmp_path / "died").exists()
        with Client(cluster) as client:
            result = sweep(problem, {"goal": [1, 2]}, client=client)
            assert list(result.table.objective) == pytest.approx([0.5, 2], rel=1e-5)
            assert client.status == "running"


@pytest.mark.slow
def test_a_point_that_always_kills_its_worker_is_a_row(problem):
    method = sabotaged(lambda constants: constants["goal"] == 2 and os._exit(1))
    result = sweep(problem, {"goal": [1, 2, 3, 4]}, method, workers=2, chain=3)
    assert list(result.table.status) == ["solved", "crashed", "solved", "solved"]


def test_an_interrupted_sweep_resumes(problem, tmp_path):
    grid, calls = {"goal": np.linspace(1, 4, 12)}, []

    def act(constants):
        calls.append(constants["goal"])
        if len(calls) == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(problem, grid, sabotaged(act), workers=1, folder=tmp_path)
    resumed = sweep(problem, grid, sabotaged(act), workers=1, folder=tmp_path)
    assert calls[6:] == list(grid["goal"][5:])
    assert_same_table(resumed, sweep(problem, grid, workers=1))
    with pytest.raises(wb.ProblemError, match="another sweep"):
        sweep(problem.snapshot().with_constants(alpha=2), grid, folder=tmp_path)


def test_settings_and_constants_of_the_same_name(transfer):
    problem = wb.loads(transfer.replace("alpha", "tol").replace("goal", "status"))
    grid = {"tol": [2], "solver.tol": [1e-4], "status": [1], "intervals": np.array([4.0, 8.0])}
    result = sweep(problem, grid, wb.CentralPath(adaptive=False))
    assert result.axes == ("tol", "solver.tol", "constants.status", "solver.intervals")
    assert list(result.table["intervals"]) == [4, 8]
    assert list(result.table["objective"]) == pytest.approx([2, 2], rel=1e-3)


def test_a_value_that_breaks_the_problem_is_a_row():
    result = sweep(wb.example("vanderpol_control"), {"u_min": [2]})
    assert result.table.status[0] == "bad_input" and "above max" in str(result)
    assert hv.render(result.plot(), backend="bokeh").legend[0].items[-1].label.value == "not solved"


def test_an_elliptic_sweep_agrees_with_single_solves():
    problem = wb.example("laplace_ball")
    table = sweep(problem, {"mesh": [4, 8], "alpha": [1e-2, 1e-3]}, wb.SemismoothNewton()).table
    assert table.success.all()
    assert table.objective[3] == pytest.approx(wb.solve(problem, mesh=8).objective, rel=1e-8)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"alpah": [1]}, "Did you mean 'alpha'"),
        ({"alpha": 1}, "list of values"),
        ({"alpha": []}, "empty"),
        ({"alpha": [np.nan]}, "finite"),
        ({"intervals": [2.5]}, "integer"),
        ({"alpha": range(1_000), "goal": range(1_000)}, f"limit is {limits.SWEEP_POINTS:,}"),
        ({}, "Give values"),
    ],
)
def test_a_bad_grid_is_refused_before_any_solve(problem, grid, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        sweep(problem, grid)


def test_each_point_starts_from_a_neighbour():
    order = _snake([3, 2, 5])
    assert sorted(order) == list(range(30))
    assert (np.abs(np.diff(np.unravel_index(order, (3, 2, 5)))).sum(axis=0) == 1).all()


def test_the_plot_shows_the_table(serial):
    curves = serial.plot().traverse(specs=[hv.Curve])
    drawn = np.concatenate([curve.dimension_values(1) for curve in curves])
    np.testing.assert_array_equal(drawn, serial.table.objective)


@pytest.mark.parametrize("tilt", [0, 0.5])
def test_multistart_finds_both_wells_also_at_equal_cost(tilt):
    # u is constant, so x(1) is a local minimiser of x² + 2(x² − 1)² + tilt·x.
    # The idle state holds only rounding noise, which must not tell two results apart.
    wells = wb.ODEProblem(
        time={"end": 1},
        states={"x": {"initial": 0}, "idle": {"initial": 0}},
        controls={"u": {}},
        dynamics={"x": "u", "idle": "-idle"},
        objective={"running": "u^2", "terminal": f"2*(x^2 - 1)^2 + {tilt}*x"},
    )
    cost = np.polynomial.Polynomial([2, tilt, -3, 0, 2])
    expected = np.sort(cost(cost.deriv().roots()[[0, 2]]))
    result = wb.multistart(wells, 10, solver(), workers=1, progress=False)
    assert list(result.optima.objective) == pytest.approx(expected, rel=1e-5)
    assert result.optima["count"].sum() == result.table.success.sum()
    assert result.best.objective == result.optima.objective[0]


def test_a_released_folder_resumes_although_the_gallery_was_reworded(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "model/saved/sweep", tmp_path / "sweep")
    seconds = [json.loads(path.read_text())["seconds"] for path in sorted(folder.glob("0*.json"))]
    problem, grid = wb.example("brachistochrone"), {"distance": [8, 12]}
    coarse = wb.CentralPath(intervals=4, adaptive=False, tol=1e-2)
    assert sweep(problem, grid, coarse, folder=folder).table["seconds"].tolist() == seconds
    problem.g = 5
    with pytest.raises(wb.ProblemError, match="another sweep"):
        sweep(problem, grid, coarse, folder=folder)


def test_a_released_elliptic_folder_resumes_although_the_solver_has_more_settings(tmp_path):
    saved = Path(__file__).parents[1] / "model/saved/elliptic_sweep"
    folder = shutil.copytree(saved, tmp_path / "sweep")
    problem, grid = wb.example("laplace_ball"), {"alpha": [1e-3]}
    table = sweep(problem, grid, wb.SemismoothNewton(mesh=4), folder=folder).table
    assert table["seconds"][0] == json.loads((saved / "00000.json").read_text())["seconds"]
    with pytest.raises(wb.ProblemError, match="another sweep"):
        sweep(problem, grid, wb.SemismoothNewton(mesh=4, estimate=True), folder=folder)
