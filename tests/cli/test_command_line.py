import json
import os
import socket
import subprocess
import sys

import pandas as pd
import pytest

import workbench as wb
from workbench.cli import main
from workbench.model.files import example_text


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, transfer):
    """Runs a command beside transfer.toml, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "transfer.toml").write_text(transfer)
    (tmp_path / "broken.toml").write_text(transfer.replace('x = "u"', 'x = "2u"'))
    return lambda command: (main(command.split()), *capsys.readouterr())


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_prints_one_json_object_and_its_progress_apart(run):
    status, out, errors = run("solve bryson_denham --set l=1/8 --tol 1e-7 --json")
    report = strict(out)
    assert status == 0 and report["success"] and report["status"] == "solved"
    assert report["objective"] == pytest.approx(32 / 9, rel=5e-7)
    assert report.keys() >= {"message", "iterations", "seconds", "intervals", "error_estimate"}
    assert "objective=" in errors


@pytest.mark.parametrize("method", ["central-path", "short-step --sigma 0.8", "sqp"])
def test_methods_and_mesh_options(run, method):
    status, out, errors = run(
        f"solve transfer.toml --method {method} --intervals 7 --fixed-mesh --json --quiet"
    )
    report = strict(out)
    assert (status, report["intervals"], errors) == (0, 7, "")
    assert report["objective"] == pytest.approx(2, rel=1e-5)
    assert ("residuals" in report) == (method == "sqp")


def test_an_elliptic_problem_gets_its_own_method(run):
    status, out, _ = run("solve laplace_ball --mesh 16 --json")
    report = strict(out)
    assert status == 0 and report["control_norm"] == pytest.approx(0.836, rel=0.03)
    assert report.keys() >= {"state_norm", "active_area", "residuals"}


def test_a_failed_solve_exits_with_1_and_null(run):
    status, out, _ = run("solve transfer.toml --option max_steps=1 --json --out last.npz")
    report = strict(out)
    assert (status, report["status"], report["error_estimate"]) == (1, "step_limit", None)
    assert not wb.load_solution("last.npz").success


def test_out_and_start(run):
    cold = strict(run("solve vanderpol_control --out run.npz --json")[1])
    warm = strict(run("solve vanderpol_control --start run.npz --json")[1])
    assert warm["iterations"] < cold["iterations"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve broken.toml", "broken.toml, line 22, dynamics.x: An operator is missing"),
        ("solve godard", "Did you mean 'goddard'"),
        ("solve transfer.toml --set gaol=1", "Did you mean 'goal'"),
        ("solve transfer.toml --set goal", "Expected NAME=VALUE"),
        ("solve transfer.toml --set goal=1,5", "decimals with a point"),
        ("solve transfer.toml --tol 0", "tol"),
        ("solve transfer.toml --tol nan", "tol"),
        ("solve transfer.toml --tol small", "invalid float"),
        ("solve transfer.toml --option max_seconds=none", "max_seconds"),
        ("solve transfer.toml --mesh 8", "no setting 'mesh'"),
        ("solve transfer.toml --method semismooth", "does not solve ode problems"),
        ("solve transfer.toml --out run.xlsx", "must end in"),
        ("solve transfer.toml --out absent/run.npz", "no folder"),
        ("solve transfer.toml --start transfer.toml", "not a saved run"),
        ("sweep transfer.toml --vary goal=1:2", "FROM:TO:COUNT"),
        ("sweep transfer.toml --vary goal=0:2:3:log", "cannot hold 0"),
        ("sweep transfer.toml --vary goal=1,2 --seed 1", "does not go with"),
        ("sweep transfer.toml --vary goal=1,2 --folder .", "other files"),
        ("sweep transfer.toml --starts 0", "from 1 up"),
    ],
)
def test_bad_input_exits_with_2(run, command, cause):
    status, out, errors = run(f"{command} --json")
    assert status == 2 and cause in errors
    assert strict(out)["status"] == "bad_input"


def test_sweep(run):
    vary = "--vary alpha=0.1:10:3:log --vary goal=-0.1:0.2:4"
    status, out, errors = run(f"sweep transfer.toml {vary} --workers 1 --out table.csv --json")
    table = pd.read_csv("table.csv")
    assert status == 0 and "12/12" in errors and len(strict(out)["rows"]) == 12
    assert list(table.alpha[::4]) == [0.1, 1, 10] and list(table.goal[:4]) == [-0.1, 0, 0.1, 0.2]
    assert list(table.objective) == pytest.approx(list(table.alpha * table.goal**2), abs=1e-6)
    assert run("sweep transfer.toml --vary max_steps=1,100")[0] == 1
    assert "distinct optima: 1" in run("sweep transfer.toml --starts 3 --workers 1")[1]


def test_examples_lists_the_gallery_and_prints_a_file(run):
    assert [line.split()[0] for line in run("examples")[1].splitlines()] == wb.examples()
    assert wb.loads(run("examples cstr")[1]).snapshot() == wb.example("cstr").snapshot()


def test_serve_reports_a_port_that_is_taken(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = run(f"serve --port {taken.getsockname()[1]}")
    assert status == 2 and "Choose another --port" in errors


def test_an_example_is_written_as_utf_8_under_any_code_page():
    name = next(name for name in wb.examples() if not example_text(name).isascii())
    command = [sys.executable, "-m", "workbench", "examples", name]
    written = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert written.decode() == example_text(name)
