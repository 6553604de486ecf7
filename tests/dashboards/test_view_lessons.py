"""Each preset shows what its text claims. Without an event loop, a view solves as it is set."""

import numpy as np
import pytest

from workbench import Status
from workbench.dashboards.views.central_path import CentralPathView
from workbench.dashboards.views.mesh_independence import MeshIndependenceView
from workbench.dashboards.views.windshear import PUBLISHED, WindshearView
from workbench.plots.drawing import Boxes, Dots


def taught(cls, title):
    view = cls()
    view.teach(next(lesson for lesson in cls.lessons if lesson.title == title))
    return view


def mark(view, chart, label):
    return next(
        mark for mark in view.board.plots[chart].marks if getattr(mark, "label", "") == label
    )


def test_the_control_starts_inside_its_bounds_and_the_dots_stay_on_the_curve():
    view = taught(CentralPathView, "Inside the bounds")
    assert mark(view, "controls", "u").y.max() < 0.9
    for view.position in np.linspace(0, 1, 7):
        dots = [
            mark for mark in view.board.plots["complementarity"].marks if isinstance(mark, Dots)
        ]
        products = np.concatenate([dot.x * dot.y for dot in dots]) / view.scene().point.mu
        assert np.sqrt(np.mean((products - 1) ** 2)) < 0.05
    assert mark(view, "controls", "u").y.max() == pytest.approx(1, abs=1e-4)


def misses(view):
    return [mark.y[0] for mark in view.board.plots["departure"].marks if isinstance(mark, Dots)]


def test_rho_changes_the_top_of_the_funnel_and_hardly_its_tip():
    view = taught(CentralPathView, "What ρ decides")

    def shares(rho):
        view.rho = rho
        rows = [m for m in view.board.plots["band"].marks if isinstance(m, Boxes) and m.hint]
        return [(row.right - row.left).sum() / 10 for row in (rows[0], rows[-1])]

    (wide, tip), (narrow, same_tip) = shares(100), shares(0.01)
    assert wide > 0.95 and narrow == 0 and 0 < same_tip <= tip < same_tip + 0.01 and view.lesson


def test_newton_gains_more_digits_each_step_on_any_mesh_and_needs_more_after_a_bold_sigma():
    view = taught(CentralPathView, "Newton's method")
    curves = []
    for view.intervals in (25, 100, 400):
        curves.append(np.log10(mark(view, "newton", "at σμ").y))
        assert (np.diff(curves[-1][:-1], 2) < 0).all()  # rounding may cut the last step short
    assert np.ptp([curve[:4] for curve in curves], axis=0).max() < 0.5
    view.sigma = 0.01
    assert len(mark(view, "newton", "at σμ").y) > len(curves[-1]) and view.lesson


def test_a_bold_sigma_leaves_the_path_and_a_modest_one_contracts():
    view = taught(CentralPathView, "Too bold a σ")
    assert view.solution.status is Status.LEFT_PATH
    assert "Choose a σ closer to 1" in view.status.text
    assert next(iter(view.board.plots)) == "departure" and max(misses(view)) > 10
    assert max(mark(view, "contraction", "short-step").y) >= 1
    view.sigma = 0.5
    assert view.solution.success and max(misses(view)) < 1
    assert max(mark(view, "contraction", "short-step").y) < 1


def test_the_multiplier_gathers_at_the_junctions():
    view = taught(CentralPathView, "Dirac multipliers")

    def share_near(time):
        last = view.solution.last
        mass = last.eta["x <= l"] * view.solution.trajectory.grid.weights
        return mass[abs(last.t - time) < 0.02].sum() / mass.sum()

    assert [share_near(1 / 3), share_near(2 / 3)] == pytest.approx([0.5, 0.5], abs=0.01)
    view.constants = {"l": 0.2}
    assert share_near(0.5) > 0.99


def test_the_mesh_gathers_in_the_end_layers():
    view = taught(CentralPathView, "The mesh adapts")
    stairs = view.board.plots["widths"].marks[0]
    narrow = stairs.x[stairs.y < 0.3]
    assert narrow.min() < 5 and narrow.max() > 45 and (abs(narrow - 25) > 20).all()
    assert not {"complementarity", "mesh", "departure"} & view.board.plots.keys()
    view.adaptive = False
    assert "wrong between the nodes" in view.status.text


def test_the_windshear_value_of_1995():
    solution = taught(WindshearView, "The 1995 value").solution
    assert solution.objective == pytest.approx(
        float(PUBLISHED["Berkmann and Pesch, 1995"]), abs=5e-5
    )
    level, touch = [arc for arc in solution.arcs() if arc.name == "h >= h_min"]
    assert (level.kind, touch.kind) == ("bound", "touch")
    assert touch.start == pytest.approx(26, abs=0.05)


def test_rounding_explains_the_later_value():
    view = taught(WindshearView, "Rounded model")
    assert view.solution.objective - 502.156281 == pytest.approx(0.06, abs=0.005)
    view.param.update(example="windshear", constants={"B0": 0.1552})
    assert view.solution.objective - 502.156281 == pytest.approx(0.058, abs=0.0005)


def test_a_stronger_wind_costs_altitude():
    view = taught(WindshearView, "A stronger wind")
    assert view.solution.success and view.solution.objective < 502.16 - 120
    assert view.findings["derivatives"]["wind"] < 0


def test_the_first_flight_is_low_and_nearly_at_both_bounds():
    view = taught(WindshearView, "Far from the limit")
    assert view.scene().point.objective < view.solution.objective - 30
    assert mark(view, "flight", "flight path").y.min() > view.scene().point.objective + 20
    assert abs(mark(view, "controls", "u").y).max() < 0.5 * 0.05236
    assert np.nansum(np.diff(mark(view, "controls", "w ≤ ρ·η").x)) == pytest.approx(2 * 40)
    view.position = 1.0
    assert abs(mark(view, "controls", "u").y).max() == pytest.approx(0.05236, rel=1e-3)


def test_four_meshes_stay_together():
    view = taught(MeshIndependenceView, "One sequence")
    assert view.board.plots["iterates"].axes.title.endswith("k = 1")
    for view.position in np.linspace(0, 1, 7):
        *meshes, limit = (mark for mark in view.board.plots["iterates"].marks if mark.label)
        assert all(np.abs(m.y - np.interp(m.x, limit.x, limit.y)).max() < 0.1 for m in meshes)


def test_the_digits_double_in_a_plot_of_their_own():
    view = taught(MeshIndependenceView, "Digits double")
    assert "digits" not in MeshIndependenceView().board.plots
    digits = mark(view, "digits", "N = 80").top
    assert digits[2:] / digits[1:-1] == pytest.approx(2, abs=0.15)
    steps = mark(view, "steps", "SQP").y
    view.tol = 1e-6
    assert steps == [count + 1 for count in mark(view, "steps", "SQP").y]


def test_a_far_start_shows_its_errors_no_slope_and_advice_that_the_view_can_follow():
    view = taught(MeshIndependenceView, "Too far away")
    runs = view.iterates[-1].sequences.discrete
    assert all(run.status is Status.DIVERGED and run.iterations <= 2 for run in runs)
    assert all(mark(view, "errors", f"N = {run.intervals}").y[-1] > 0.5 for run in runs)
    assert not {"distance", "quotients"} & view.board.plots.keys()
    assert "Lower the start's distance" in view.status.text and "global" not in view.status.text
    view.distance = 1.0
    assert mark(view, "steps", "SQP").y == [6] * 4 and view.lesson
