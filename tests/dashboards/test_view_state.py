"""The views without a browser: links, warm starts, pinning, uploads and memory."""

import gc
import sys

import numpy as np
import pytest

import workbench as wb
from workbench.dashboards.state import gallery
from workbench.dashboards.views import central_path
from workbench.dashboards.views.central_path import CentralPathView
from workbench.dashboards.views.editor.draft import UPLOAD_BYTES
from workbench.dashboards.views.editor.view import EditorView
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


TABS = "path", "steps", "answer", "theory"


def test_the_menu_has_every_example_once_and_leads_with_the_classics():
    assert sorted(gallery.names()) == wb.examples()
    assert all(gallery.snapshot(name).kind == "ode" for name in gallery.names("ode"))
    assert gallery.names()[:3] == ["goddard", "brachistochrone", "shuttle_reentry"]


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
            assert shown.status.word == status and not shown.board.stale
        shown.tab = "path"
        assert ("no solution" in shown.board.plots["states"].axes.caption) == (status != "solved")
        assert shown.solution.plot()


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


def test_every_tab_shows_the_same_run():
    shown = CentralPathView(tab="answer")
    shown.constants = {"alpha": 1.05}
    solution, shown.tab = shown.solution, "path"
    assert shown.solution is solution and "newton" in shown.board.plots
    assert CentralPathView(query=shown.link).solution.objective == solution.objective


def test_a_pinned_run_stays_while_the_next_is_drawn_and_is_in_the_link():
    shown = CentralPathView(query={"sigma": "0.5", "c.alpha": "2"})
    kept = shown.solution
    shown.pin()
    shown.param.update(sigma=0.3, constants={"u_max": 0.5})
    for view in (shown, CentralPathView(query=shown.link)):
        marks = {mark.label: mark for mark in view.board.plots["controls"].marks}
        assert marks["pinned"].y[:-1] == pytest.approx(kept["u"](marks["pinned"].x[:-1]))
        assert marks["u"].y.max() == pytest.approx(0.5, abs=1e-4)
        note = view._pin_note.object
        assert f"J = {kept.objective:.10g} · {kept.iterations} Newton steps" in note
        assert "<b>σ = 0.5</b>" in note and "<b>α = 2</b>" in note and "<b>tol" not in note


def test_a_lesson_ends_when_its_text_no_longer_fits():
    shown = CentralPathView(query={"lesson": "Too bold a σ"})
    assert (shown.method, shown.sigma) == ("short-step", 0.01)
    shown.sigma = 0.3
    assert shown.lesson and CentralPathView(query=shown.link).state == shown.state
    shown.method = "central-path"
    assert shown.lesson == "" and "lesson" not in shown.link
    assert CentralPathView(query={"lesson": "Dirac multipliers", "example": "cstr"}).lesson == ""


def test_a_constant_can_be_kept_off_the_sliders_but_not_out_of_links():
    shown = CentralPathView(query={"example": "shuttle_reentry", "c.h_scale": "23900"})
    assert list(shown.sliders.scales) == ["bank_limit", "m", "S"]
    assert shown.solution.problem.constants["h_scale"] == 23900
    assert shown.sliders.scales["S"].label == "Wing area (ft²)"
    assert "μ\N{NBSP}=\N{NBSP}1.40765e16" in shown.board.cards["The problem"].html


def test_refused_constants_keep_the_last_result():
    shown = CentralPathView()
    solution = shown.solution
    shown.constants = {"u_min": 3.0}
    assert "is above max" in shown.status.text and shown.solution is solution
    assert shown.board.stale and all(item.disabled for item in shown._downloads)
    shown.constants = {}
    assert not shown.board.stale


def test_a_solve_ends_at_the_time_cap(monkeypatch):
    monkeypatch.setattr(central_path, "MAX_SECONDS", 1e-9)
    assert CentralPathView().solution.status is wb.Status.TIME_LIMIT


@pytest.mark.slow
def test_memory_does_not_grow_over_500_slider_moves():
    shown = CentralPathView(adaptive=False, intervals=6, tol=1e-2)
    shown.__panel__().get_root()
    alpha = shown.sliders.scales["alpha"]

    def blocks_after(moves):
        for place in np.linspace(0.5, 2, moves).tolist():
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
        ("large.csv", b"1" * (UPLOAD_BYTES + 1), "limit of 14 MB"),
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
