"""The views without a browser: links, warm starts, pinning, uploads and memory."""

import gc
import sys

import numpy as np
import pytest

import workbench as wb
from workbench.dashboards import editor, gallery, view
from workbench.dashboards.central_path import TABS, CentralPathView
from workbench.dashboards.editor import EditorView
from workbench.model.files import example_text

TRACKING = """
[tables]
goal = { file = "goal.csv" }
[time]
end = 1
[states]
x = { initial = 0 }
[controls]
u = {}
[dynamics]
x = "u"
[objective]
running = "(u - goal(t))^2 + x"
"""


def test_every_example_is_solved_and_drawn_with_its_evidence():
    shown = CentralPathView()
    for name in gallery.titles("ode").values():
        shown.param.update(example=name, tab="path")
        for shown.tab in ("path", "steps", "answer"):
            assert shown.solution.success, name
            drawn = [chart for chart in TABS[shown.tab] if "distance" not in chart]
            assert all(shown.charts[chart].marks for chart in drawn), name
        assert shown.findings["replay"].ok, name


def test_failed_and_odd_problems_are_drawn_with_their_status():
    plain = {"time": {"end": 1}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    plain |= {"states": {"x": {"initial": 0}}, "objective": {"running": "u^2"}}
    cases = [
        ("solved", {}),
        ("solved", {"controls": {}, "dynamics": {"x": "1"}, "objective": {"running": "x"}}),
        ("infeasible", {"states": {"x": {"initial": 2, "max": 1}}}),
        ("unbounded", {"objective": {"running": "x"}}),
        ("undefined", {"objective": {"running": "log(-1 - u^2)"}}),
    ]
    shown = CentralPathView()
    for status, changes in cases:
        shown.load(wb.ODEProblem(**plain | changes))
        for shown.tab in TABS:
            assert f">{status}</span>" in shown.status.object
        assert shown.charts["states"].marks and shown.solution.plot()


def test_a_link_restores_the_state():
    first = CentralPathView()
    first.param.update(example="bryson_denham", constants={"l": 0.2}, rho=0.01, adaptive=False)
    second = CentralPathView(query=first.link)
    assert second.link == first.link and len(first.link) == 4
    assert second.solution.objective == first.solution.objective


@pytest.mark.parametrize(
    "bad",
    [
        {"sigma": "7", "intervals": "1000000", "example": "../README", "c.alpha": "inf"},
        {"sigma": "nan", "intervals": "2.5", "example": "laplace_ball", "c.nothing": "1"},
        {"adaptive": "perhaps", "constants": "{}", "c.u_min": "5"},
    ],
)
def test_a_bad_key_is_named_and_harms_no_other(bad):
    shown = CentralPathView(query=bad | {"rho": "0.5", "c.u_max": "0.8"})
    assert shown.link == {"rho": "0.5", "c.u_max": "0.8"}
    assert all(f"{key}={text}" in shown.main[0].object for key, text in bad.items())


def test_a_link_may_set_constants_that_are_valid_only_together():
    shown = CentralPathView(query={"c.u_min": "1.5", "c.u_max": "2"})
    assert shown.constants == {"u_min": 1.5, "u_max": 2}


def test_rho_and_the_scrubber_need_no_solve():
    shown = CentralPathView()
    solution = shown.solution
    shown.param.update(rho=100, position=0.5)
    assert shown.solution is solution and shown.scene().point.mu > solution.last.mu


def test_the_answer_tab_starts_warm_and_the_path_tab_cold():
    shown = CentralPathView(tab="answer")
    shown.constants = {"alpha": 1.05}
    warm = shown.solution
    shown.tab = "path"
    assert warm.iterations < shown.solution.iterations / 2
    assert warm.objective == pytest.approx(shown.solution.objective, rel=2e-6)
    assert shown.solution.path[0].mu > 0.01


def test_a_pinned_run_stays_while_the_next_is_drawn():
    shown = CentralPathView()
    kept = shown.solution.last.controls["u"]
    shown.pin()
    shown.constants = {"u_max": 0.5}
    curves = {mark.label: mark.y for mark in shown.charts["controls"].marks}
    np.testing.assert_array_equal(curves["pinned"][:-1], kept)
    assert curves["u"].max() == pytest.approx(0.5, abs=1e-4)


def test_refused_constants_keep_the_last_result():
    shown = CentralPathView()
    solution = shown.solution
    shown.constants = {"u_min": 3.0}
    assert "is above max" in shown.status.object and shown.solution is solution


def test_a_solve_ends_at_the_time_cap(monkeypatch):
    monkeypatch.setattr(view, "MAX_SECONDS", 1e-9)
    assert CentralPathView().solution.status is wb.Status.TIME_LIMIT


def test_memory_does_not_grow_over_500_slider_moves():
    shown = CentralPathView(adaptive=False, intervals=6, tol=1e-2)
    shown.__panel__().get_root()
    alpha = shown.sliders.scales["alpha"].widget

    def blocks_after(moves):
        for place in np.linspace(-0.3, 0.3, moves).tolist():
            alpha.value = place
        gc.collect()
        return sys.getallocatedblocks()

    settled = blocks_after(50)
    # One solution that is kept would hold several hundred blocks.
    assert blocks_after(500) - settled < 2500
    assert shown.solution.problem.constants["alpha"] == 2


def test_a_table_comes_by_upload_only(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "goal.csv").write_text("t,goal\n0,9\n0.5,9\n1,9\n")
    page = EditorView()
    page.editor.value = TRACKING
    assert "files on the server cannot be read" in page.message.object
    page.upload("goal.csv", b"t;goal\n0;1,5\n0,5;1,5\n1;1,5\n")
    assert page.view.solution.objective == pytest.approx(1.5 / 2 - 1 / 12, rel=1e-6)


def test_a_saved_run_reopens_as_it_was_and_serves_as_a_start():
    saved = wb.solve(wb.example("rayleigh_control"), tol=1e-5, intervals=30)
    page = EditorView()
    page.upload("run.npz", saved.to_bytes())
    assert page.view.solution.seconds == saved.seconds
    assert (page.view.tol, page.view.intervals) == (1e-5, 30)
    assert wb.loads(page.editor.value).snapshot() == saved.problem
    page.view.tab = "answer"
    page.view.constants = {"alpha": 1.02 * saved.problem.constants["alpha"]}
    assert page.view.solution.iterations < saved.iterations


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("run.npz", b"PK nonsense", "not a saved run"),
        ("large.toml", b"#" * 1_000_001, "limit of 1 MB"),
        ("large.csv", b"1" * (editor.UPLOAD_BYTES + 1), "limit of 14 MB"),
    ],
    ids=["run", "problem", "table"],
)
def test_a_bad_upload_loses_nothing(name, data, cause):
    page = EditorView()
    text, solution = page.editor.value, page.view.solution
    page.upload(name, data)
    assert cause in page.message.object
    assert page.editor.value == text and page.view.solution is solution


def test_the_editor_changes_between_the_kinds_of_problem():
    page = EditorView()
    page.upload("mine.toml", example_text("laplace_ball").encode("utf-16"))
    assert page.view.solution.problem.kind == "elliptic" and page.view.solution.success
    page.editor.value = example_text("bryson_denham")
    assert page.view.solution.objective == pytest.approx(4, rel=1e-6)


def test_explore_follows_the_problem():
    problem = wb.example("bryson_denham")
    page = wb.explore(problem)
    problem.l = 0.1
    assert page.view.solution.objective == pytest.approx(4 / 0.9, rel=1e-6)
    assert page.view.sliders.scales["l"].value == 0.1
    assert page.view.findings["derivatives"]["l"] == pytest.approx(-4 / 0.09, rel=1e-3)
