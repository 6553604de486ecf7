"""On every gallery problem each plot has something to show, and its caption is true of it."""

import re

import numpy as np
import pytest

from workbench.dashboards.state import gallery
from workbench.dashboards.views.central_path import CentralPathView
from workbench.dashboards.views.semismooth.view import SemismoothView
from workbench.plots.drawing import Boxes, Dots, Line, Text


def curves(plot):
    return [
        m for m in plot.marks if isinstance(m, Line) and m.hint and not set("μ≤≥") & set(m.hint)
    ]


@pytest.mark.parametrize("name", gallery.names("ode"))
@pytest.mark.slow
def test_an_ode_problem_is_readable(name):
    view = CentralPathView(query={"example": name})
    plots, last = view.board.plots, view.solution.last
    assert view.solution.success
    panels = [plot for key, plot in plots.items() if key.startswith(("controls", "states"))]
    assert sum(len(curves(plot)) for plot in panels) == len(last.states) + len(last.controls)
    for plot in panels:
        assert all(np.ptp(curve.y) > 0.1 * np.ptp(plot.limits[1]) for curve in curves(plot))

    lanes = [plot for key, plot in plots.items() if key.startswith("band")]
    named = [mark.text for plot in lanes for mark in plot.marks if isinstance(mark, Text)]
    near = {
        k for point in view.solution.path for k, on in point.nearly_active().items() if on.any()
    }
    assert len(named) == len(set(named)) == len(near)
    assert bool(near) == ("complementarity" in plots) == ("multipliers" in plots)
    assert bool(last.w) != view.scrubber.slider.disabled
    for plot in lanes:
        tracks = next(mark for mark in plot.marks if isinstance(mark, Boxes))
        assert (tracks.top[1:] < tracks.bottom[:-1]).all()
    if near:
        dots = [mark for mark in plots["complementarity"].marks if isinstance(mark, Dots)]
        assert "lie on w·η = μ" in plots["complementarity"].axes.caption
        assert np.median(np.concatenate([d.x * d.y for d in dots])) == pytest.approx(last.mu, 0.05)

    newton = plots["newton"]
    residuals = newton.marks[0].y
    assert residuals[-1] < 1e-11
    if gains := re.findall(r"\d+\.\d", newton.axes.caption):
        assert set(gains) <= {f"{gain:.1f}" for gain in -np.diff(np.log10(residuals))}
        assert gains == sorted(gains, key=float)

    view.tab = "steps"
    assert ("departure" in view.board.plots) == bool(last.w) and "widths" in view.board.plots
    view.tab = "answer"
    assert view.findings["replay"].ok and {"replay", "hamiltonian"} <= view.board.plots.keys()
    timed = name in ("jacobson_lele", "nonlinear_sqp", "orbit_raising") or "windshear" in name
    assert ("need not be constant" in view.board.plots["hamiltonian"].axes.caption) == timed


def test_limits_that_are_never_near_are_shown_on_request():
    view = CentralPathView(query={"example": "shuttle_reentry"})
    assert "band" not in view.board.plots and np.ptp(view.board.plots["controls"].limits[1]) < 0.1
    view.all_limits = True
    assert view.board.plots["controls"].limits[1][1] > np.pi / 2
    assert sum(isinstance(m, Text) for p in view.board.plots.values() for m in p.marks) == 10


def test_the_replays_gaps_are_named_and_relative_to_the_range():
    view = CentralPathView(query={"example": "shuttle_reentry", "tab": "answer"})
    row = re.search("h: altitude</td><td>(.*?)</td><td>(.*?)<", view.board.cards["Evidence"].html)
    assert float(row[2]) == pytest.approx(view.findings["replay"].state_gaps["h"], rel=0.05)
    assert float(row[1]) == pytest.approx(float(row[2]) / (260_000 - 80_000), rel=0.1)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({}, ""),
        ({"c.alpha": "0.1"}, ""),
        ({"example": "rayleigh_control"}, ""),
        ({"example": "double_integrator"}, "the control is bang-bang"),
        ({"example": "aly_chan"}, "the control is singular"),
        ({"example": "goddard"}, "a state is at its limit"),
    ],
)
@pytest.mark.slow
def test_the_distance_has_no_plateau_and_promises_the_root_only_where_the_theory_does(query, cause):
    plot = CentralPathView(query=query | {"tab": "theory"}).board.plots["distance"]
    slopes = np.diff(np.log(plot.marks[0].y)) / np.diff(np.log(plot.marks[0].x))
    if cause:
        assert f"does not apply here, since {cause}" in plot.axes.caption
    else:
        assert "at least like √μ" in plot.axes.caption and slopes[2:].min() > 0.45
    assert slopes.min() > 0.1


@pytest.mark.parametrize("name", gallery.names("elliptic"))
def test_an_elliptic_problem_shows_its_bound_only_where_it_is_active(name):
    view = SemismoothView(query={"example": name, "mesh": "8"})
    plots, area = view.board.plots, view.solution.active_area
    assert view.solution.success and f"active on {area:.0%}" in plots["control"].axes.caption
    assert (area > 0) != (name in ("lame_incompressible", "sparse_actuators", "sparse_pushers"))
    assert ("beta" in plots) == (area > 0 and name not in ("cooled_chip", "hyperthermia"))
    assert not view.solution.warnings and view.findings["derivatives"]["alpha"] > 0
