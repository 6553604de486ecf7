"""Each preset shows what its text claims. Without an event loop, a view solves as it is set."""

import numpy as np
import pytest

from workbench import Status
from workbench.dashboards.central_path import CentralPathView
from workbench.dashboards.windshear import PUBLISHED, WindshearView
from workbench.plots.drawing import Boxes, Dots


def taught(cls, title):
    view = cls()
    view.teach(next(lesson for lesson in cls.lessons if lesson.title == title))
    return view


def mark(view, chart, label):
    return next(mark for mark in view.charts[chart].marks if mark.label == label)


def test_the_control_starts_inside_its_bounds_and_the_dots_stay_on_the_curve():
    view = taught(CentralPathView, "Inside the bounds")
    assert mark(view, "controls", "u").y.max() < 0.9
    for view.position in np.linspace(0, 1, 7):
        dots = [mark for mark in view.charts["complementarity"].marks if isinstance(mark, Dots)]
        products = np.concatenate([dot.x * dot.y for dot in dots]) / view.scene().point.mu
        assert np.sqrt(np.mean((products - 1) ** 2)) < 0.05
    assert mark(view, "controls", "u").y.max() == pytest.approx(1, abs=1e-4)


def test_a_bold_sigma_leaves_the_path_and_a_modest_one_contracts():
    view = taught(CentralPathView, "Too bold a σ")
    assert view.solution.status is Status.LEFT_PATH
    assert "Choose a σ closer to 1" in view.status.object
    assert max(mark(view, "contraction", "short-step").y) >= 1
    view.sigma = 0.5
    assert view.solution.success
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
    finest = [mark for mark in view.charts["mesh"].marks if isinstance(mark, Boxes)][-2:]
    middles = np.concatenate([(boxes.left + boxes.right) / 2 for boxes in finest])
    assert middles.min() < 5 and middles.max() > 45 and (abs(middles - 25) > 20).all()
    view.adaptive = False
    assert "wrong between the nodes" in view.status.object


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


def test_the_first_flight_is_low_and_clear_of_the_limits():
    view = taught(WindshearView, "Far from the limit")
    assert view.scene().point.objective < view.solution.objective - 30
    assert abs(mark(view, "controls", "u").y).max() < 0.9 * 0.05236
    view.position = 1.0
    assert abs(mark(view, "controls", "u").y).max() == pytest.approx(0.05236, rel=1e-3)
