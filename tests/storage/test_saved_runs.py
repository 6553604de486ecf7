import csv
import dataclasses
import io
import json
import os
import random
import tracemalloc
import zipfile
from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.model import limits
from workbench.storage.archive import unpacked
from workbench.storage.exports import csv_text

FIXTURES = Path(__file__).parents[1] / "model/saved"


@pytest.fixture(scope="module")
def rocket():
    return wb.solve(wb.example("goddard"), tol=1e-4)


@pytest.fixture(scope="module")
def membrane():
    return wb.solve(wb.example("laplace_ball"), mesh=8)


def assert_same(found, expected):
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_same(tuple(found.values()), tuple(expected.values()))
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=isinstance(expected, np.ndarray))


def repacked(data, name, change):
    """The archive with one member changed."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return result.getvalue()


@pytest.mark.parametrize("name", ["rocket", "membrane"])
def test_a_loaded_run_is_the_saved_one_and_a_warm_start(name, request, tmp_path):
    solution = request.getfixturevalue(name)
    solution.save(tmp_path / "run.npz")
    loaded = wb.load_solution(tmp_path / "run.npz")
    assert_same(loaded, solution)
    assert loaded.success and str(loaded) == str(solution)
    again = wb.solve(loaded.problem, loaded.method, start=loaded, **loaded.settings)
    assert again.objective == pytest.approx(solution.objective, rel=1e-4)
    assert again.iterations < solution.iterations
    assert np.load(tmp_path / "run.npz", allow_pickle=False)["float64"].size > 100


def test_a_loaded_run_can_be_checked_and_differentiated(rocket):
    loaded = wb.load_solution(rocket.to_bytes())
    assert loaded.verify().objective == rocket.verify().objective
    assert loaded.arcs() == rocket.arcs()
    assert loaded.sensitivities().objective == rocket.sensitivities().objective


def test_a_failed_run_can_be_saved_and_exported(transfer):
    failed = wb.solve(wb.loads(transfer), max_steps=1)
    loaded = wb.load_solution(failed.to_bytes())
    assert loaded.status is wb.Status.STEP_LIMIT
    assert_same(loaded, failed)
    assert np.isfinite(loaded.to_frame()["x"]).all()


def test_format_1_files_still_load():
    ode = wb.load_solution(FIXTURES / "ode.npz")
    assert ode["x"](0.5) == pytest.approx(1 / 9, abs=1e-3)
    assert wb.solve(ode.problem, start=ode).objective == pytest.approx(4, rel=1e-5)
    elliptic = wb.load_solution(FIXTURES / "elliptic.npz")
    fresh = wb.solve(elliptic.problem, **elliptic.settings)
    pd.testing.assert_frame_equal(elliptic.to_frame(), fresh.to_frame(), atol=1e-6)


def test_a_format_1_run_that_left_out_an_end_condition_still_loads():
    turn = wb.load_solution(FIXTURES / "implied_end.npz")  # by 2 radians, at the cost ∫u²
    assert len(turn.waived) == 1 and turn.remedies == ()
    assert turn["u"](0.3) == pytest.approx(2, rel=1e-4) and turn.verify().ok
    assert np.abs(turn.position().at.c).max() < 1e-6
    assert wb.solve(turn.problem, start=turn).objective == pytest.approx(4, rel=1e-6)


def test_a_rounded_norm_loads_with_and_without_its_stand_in():
    old = wb.load_solution(FIXTURES / "rounded_norm.npz")  # u = 1, at the cost u² + √(u² + 1e-4)
    new = wb.load_solution(wb.solve(old.problem, start=old).to_bytes())
    assert (old.trajectory.controls.shape[1], new.trajectory.controls.shape[1]) == (1, 2)
    for run in (old, new):
        assert run.objective == pytest.approx(1 + 1.0001**0.5, rel=1e-6)
        assert run["u"](0.3) == pytest.approx(1, rel=1e-4) and run.verify().ok


def test_a_failed_write_leaves_the_old_file(rocket, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "run.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space.*run.npz"):
        rocket.save(tmp_path / "run.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_foreign_newer_and_oversized_files_are_refused(rocket, monkeypatch):
    data, pickled = rocket.to_bytes(), io.BytesIO()
    np.save(pickled, np.array([print], dtype=object))

    def manifest(old, new):
        return repacked(data, "manifest.json", lambda text: text.replace(old, new, 1))

    for bad, cause in [
        (b"t,x\n", "not a saved run"),
        (data[: len(data) // 2], "damaged"),
        (repacked(data, "float64.npy", lambda _: pickled.getvalue()), "does not hold numbers"),
        (manifest(b'"format": 1', b'"format": 2'), "newer than this version"),
        (manifest(b'"central-path"', b"7"), "expected str"),
    ]:
        with pytest.raises(wb.ProblemError, match=cause):
            wb.load_solution(bad)
    for limit in ("SAVED_BYTES", "MANIFEST_BYTES"):
        with monkeypatch.context() as patch, pytest.raises(wb.ProblemError, match="limit"):
            patch.setattr(limits, limit, 1_000)
            wb.load_solution(data)


def test_a_flipped_bit_never_changes_a_result(transfer):
    solution, rng = wb.solve(wb.loads(transfer), intervals=2), random.Random(5)
    data, refused = solution.to_bytes(), 0
    for _ in range(300):
        damaged = bytearray(data)
        damaged[rng.choice([1, -1]) * rng.randrange(300)] ^= 1 << rng.randrange(8)
        try:
            assert_same(wb.load_solution(bytes(damaged)), solution)
        except wb.ProblemError:
            refused += 1
    assert refused > 100


def test_csv_holds_the_solution_to_the_last_digit(transfer, tmp_path):
    solution = wb.solve(wb.loads(transfer.replace("effort", "θ")))
    solution.save(tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv", dtype=str).map(float)
    pd.testing.assert_frame_equal(table, solution.to_frame(), check_exact=True)
    assert list(table["t"].iloc[[0, -1]]) == [0, 1]
    assert np.allclose(table[["u", "θ", "costate(x)"]], [2, 4, -2], atol=1e-4)
    assert np.allclose(table["w(x >= -1)"][1:], 2 * table["t"][1:] + 1, atol=1e-4)
    assert list(solution.to_frame([0.25, 0.5])["x"]) == pytest.approx([0.5, 1], abs=1e-5)


def test_no_text_becomes_a_spreadsheet_formula():
    table = pd.DataFrame({"=A1": [-1.5, 2], "note": ["@SUM(A1)", " -x"]})
    rows = list(csv.reader(io.StringIO(csv_text(table))))
    assert rows == [["'=A1", "note"], ["-1.5", "'@SUM(A1)"], ["2.0", "' -x"]]


@pytest.mark.parametrize("suffix", [".vtk", ".vtu"])
def test_vtk_holds_the_fields(membrane, tmp_path, suffix):
    membrane.save(tmp_path / f"run{suffix}")
    mesh, table = meshio.read(tmp_path / f"run{suffix}"), membrane.to_frame()
    assert np.array_equal(mesh.points[:, :2], table[["x", "y"]])
    assert np.array_equal(mesh.point_data["control"][:, :2], table[["control_1", "control_2"]])
    a, b, c = mesh.points[mesh.cells_dict["triangle"].T]
    assert np.abs(np.cross(b - a, c - a)).sum() / 2 == pytest.approx(1)


def test_other_formats(rocket, tmp_path):
    rocket.save(tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text())["objective"] == rocket.objective
    with pytest.raises(wb.ProblemError, match="must end in one of"):
        rocket.save(tmp_path / "run.vtk")


def test_displays_keep_a_title_as_text(transfer):
    solution = wb.solve(wb.loads(transfer.replace("Transfer", r"<b>\u001b[2J")))
    assert "&lt;b&gt;" in solution._repr_html_() and "<b>" not in solution._repr_html_()
    assert "\x1b" not in str(solution) and "solved" in str(solution)


def test_saving_keeps_the_mode_of_a_file(rocket, tmp_path):
    (target := tmp_path / "run.csv").touch(0o640)
    rocket.save(target)
    assert target.stat().st_mode & 0o777 == 0o640 and target.stat().st_size


def test_the_result_for_a_locked_file_is_kept_under_another_name(rocket, tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    (target := tmp_path / "run.csv").write_text("old")
    monkeypatch.setattr(os, "replace", locked)
    for count in (1, 2):
        with pytest.raises(PermissionError, match=rf"kept as .*run \({count}\).csv"):
            rocket.save(target)
    assert target.read_text() == "old" and len(list(tmp_path.iterdir())) == 3
    assert pd.read_csv(tmp_path / "run (2).csv").shape == rocket.to_frame().shape


@pytest.mark.parametrize(
    "filler", [b"[],", b"{},", b'{"a":1.5},', b'"\xf0\x9f\x98\x80 word",', b"1e9,"]
)
def test_loading_takes_no_more_memory_than_its_limit(rocket, filler):
    def padded(count):
        extra = b'"settings": {"extra": [' + filler * count + b"0], "
        return repacked(
            rocket.to_bytes(), "manifest.json", lambda t: t.replace(b'"settings": {', extra)
        )

    limit, loaded = 20_000_000, 0
    for count in (20_000, 40_000, 55_000, 90_000, 1_000_000):
        data = padded(count)
        tracemalloc.start()
        with suppress(wb.ProblemError):
            loaded += len(unpacked(data, limit).settings["extra"]) > count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < limit
    assert 0 < loaded < 5


@pytest.mark.parametrize("name", ["phases", "heat_with_bounds"])
def test_runs_with_phases_or_time_still_load(name):
    saved = wb.load_solution(FIXTURES / f"{name}.npz")
    fresh = wb.solve(saved.problem, **saved.settings)
    assert saved.objective == pytest.approx(fresh.objective, rel=1e-5)
    assert saved.report().keys() == fresh.report().keys()
    assert list(saved.to_frame()) == list(fresh.to_frame())
