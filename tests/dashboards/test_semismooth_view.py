"""The semismooth Newton view: its lessons, its sliders and its pictures."""

import holoviews as hv
import numpy as np
import pytest

import workbench as wb
from workbench.dashboards.views.semismooth.view import SemismoothView


def taught(title, **changes):
    view = SemismoothView()
    view.teach(next(lesson for lesson in view.lessons if lesson.title == title))
    view.param.update(**changes)
    return view


def test_lesson_superlinear():
    run = taught("Superlinear")
    newton, slow = (np.divide(e[1:], e[:-1]) for e in (run.shown.errors, run.shown.gradient_errors))
    assert newton[-2] < 0.01 and slow[-1] > 0.3 and slow[-1] == pytest.approx(slow[-2], rel=0.1)
    assert abs(taught("Superlinear", mesh=128).solution.iterations - run.solution.iterations) <= 1


def test_lesson_a_far_start_fails():
    run = taught("A far start fails")
    assert run.solution.status in ("cycling", "diverged")
    assert min(frame.figures.changed for frame in run.shown.frames[-5:]) > 0


def test_lesson_continuation():
    own, globalised = taught("Continuation"), taught("Continuation", algorithm="globalised")
    assert own.solution.success and own.solution.iterations > globalised.solution.iterations


def test_lesson_almost_free_control():
    solution = taught("Cheap control").solution
    assert solution.success and solution.active_area > 0.9


def test_the_ellipse_sliders_stretch_turn_and_move_the_bound():
    view = SemismoothView(query={"stretch_1": "2", "turn": "90", "shift_1": "0.5", "mesh": "16"})
    u, active = view.solution.last.u, view.solution.last.active
    assert active.any() and np.hypot(u[0] - 0.5, u[1] / 2)[active] == pytest.approx(1)
    typeset = view.board.cards["The problem"].latex
    assert (
        "B = " in typeset
        and "0.5" in typeset
        and "B = " not in SemismoothView().board.cards["The problem"].latex
    )
    edge = view.shown.canvas.ellipse()
    assert np.hypot(edge[:, 0] - 0.5, edge[:, 1] / 2) == pytest.approx(1)


def test_a_saved_run_is_shown_and_a_mesh_past_the_pages_limit_is_refused():
    solution = wb.load_solution(wb.solve(wb.example("lame_active"), mesh=4).to_bytes())
    view = SemismoothView(problem=wb.example("laplace_ball"))
    view.load(solution.problem, solution)
    assert view.shown.frames[-1].figures.objective == solution.objective
    view.mesh = 128
    assert "too large for the page" in view.status.text


@pytest.mark.parametrize(("shape", "m"), [("l-shape", 1), ("disk", 2), ("cube", 3)])
def test_any_problem_is_drawn_the_right_way_up(shape, m):
    problem = wb.EllipticProblem(
        alpha=1e-3, constants={"c": 2}, target=["x + c*y"] * m, domain=shape
    )
    view = SemismoothView(problem=problem, query={"mesh": "8", "component": str(m)})
    assert view.findings["derivatives"].keys() == view.sliders.scales.keys() == {"alpha", "c"}
    image, canvas = view.board.plots["target"].marks[0].values, view.shown.canvas
    assert np.nanmax(abs(image - canvas.x - 2 * canvas.y)) < 1e-6
    assert np.isnan(image[-1, -1]) == (shape != "cube")
    figure = view.solution.plot()
    assert list(figure)[3][0.1, 0.4] == pytest.approx(0.9, abs=0.03)
    assert hv.render(figure, backend="bokeh").children


@pytest.mark.parametrize("time", [None, {"end": 1}])
def test_a_nonlinear_problem_with_a_state_bound_is_drawn_at_every_step(time):
    problem = wb.EllipticProblem(
        alpha=1e-3,
        target=1,
        operator={"nonlinear": "9*state^3"},
        control={"max": 9},
        state={"max": 0.3},
        time=time,
    )
    view = SemismoothView(problem=problem, query={"mesh": "8"})
    assert view.solution.success and {"nearly", "section", "areas"} <= view.board.plots.keys()
    view.position = 0.0  # the start has no multiplier yet
    assert "state" in view.board.plots and "nearly" not in view.board.plots
