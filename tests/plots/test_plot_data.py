import holoviews as hv
import numpy as np
import pytest

import workbench as wb
from workbench.display import counted, rounded
from workbench.plots.drawing import MOST_POINTS, Axes, Dots, Line, Plot, thinned
from workbench.plots.ode import inequalities, theory, trajectories, windshear
from workbench.plots.ode.panels import grouped
from workbench.plots.ode.scene import scene_of, stretches


def labelled(plot):
    return {mark.label: mark for mark in plot.marks if getattr(mark, "label", "")}


def test_thinning_keeps_the_ends_and_every_spike():
    x = np.linspace(0, 1, 30_001)
    y = np.sin(x)
    y[[777, 20_003]] = 50, -50
    thin_x, thin_y = thinned(x, y)
    assert len(thin_x) <= MOST_POINTS and (np.diff(thin_x) > 0).all()
    assert (thin_x[0], thin_x[-1], thin_y.min(), thin_y.max()) == (0, 1, -50, 50)


def test_a_large_mesh_is_thinned_for_display():
    scene = scene_of(wb.solve(wb.example("vanderpol_control"), intervals=1600, adaptive=False))
    for kind in (trajectories.controls, inequalities.multipliers, inequalities.complementarity):
        assert max(len(mark.x) for plot in kind(scene) for mark in plot.marks) <= 1300


def test_stretches_follow_the_mask():
    left, right = stretches(np.arange(6.0), np.array([True, False, False, True, True]))
    assert (left.tolist(), right.tolist()) == ([0, 3], [1, 5])


def test_limits_hold_what_an_axis_can_show_and_nothing_else():
    axes = Axes("", "x", "y", log_y=True)
    (left, right), (low, high) = Plot("", axes, [Line([0, 1, 9, 2], [1, 100, -1, np.inf])]).limits
    assert left < 0 and 1 < right < 1.1 and 0.5 < low < 1 and 100 < high < 200
    assert Plot("", axes, [Dots([1], [0]), Line([], [], "key")]).limits is None


def test_the_distance_between_meshes_is_the_error_of_the_coarser():
    problem = wb.example("hager_lq")
    coarse, fine = (wb.solve(problem, intervals=n, adaptive=False).last for n in (7, 50))
    assert theory.distances([coarse], fine)[0] < 1e-4
    other = wb.solve(problem.snapshot().with_constants(alpha=2))
    exact, t = wb.solve(problem), np.linspace(0, 1, 2001)
    sizes = [abs(values).max() for values in (fine.states["x"], fine.controls["u"])]
    squares = sum(((other[n](t) - exact[n](t)) / size) ** 2 for n, size in zip("xu", sizes))
    assert theory.distances([other.last], fine)[0] == pytest.approx(squares.mean() ** 0.5, rel=0.01)


def test_the_wind_turns_from_head_to_tail_through_a_downdraught():
    problem = wb.example("windshear").snapshot().with_constants(wind=0.5)
    along, up = windshear.wind(problem, np.array([0.0, 2300, 6000]), np.full(3, 1000.0))
    assert along == pytest.approx([-25, 0, 25]) and up == pytest.approx([0, -25.5, 0])


def test_no_curve_is_flattened_by_another_in_its_panel():
    random = np.random.default_rng(0)
    for _ in range(100):
        lows, spans = random.normal(size=8) * 10.0 ** random.integers(-2, 3, (2, 8))
        ranges = {
            str(i): (low, low + abs(span) + 0.01) for i, (low, span) in enumerate(zip(lows, spans))
        }
        units = {name: random.choice(["m", "s"]) for name in ranges}
        panels = grouped(ranges, units)
        assert sorted(name for panel in panels for name in panel) == list(ranges)
        for panel in panels:
            ends = np.array([ranges[name] for name in panel])
            assert np.diff(ends).min() >= 0.2 * np.ptp(ends) and len({units[n] for n in panel}) == 1


@pytest.mark.parametrize("settings", [{"adaptive": False}, {"method": "sqp", "scheme": "euler"}])
def test_curves_are_the_polynomials_over_the_whole_horizon_with_the_nodes(settings):
    solution = wb.solve(wb.example("hager_lq"), intervals=4, tol=1e-2, **settings)
    scene = scene_of(solution)
    for kind, label, exact in (
        (trajectories.controls, "u", solution["u"]),
        (trajectories.states, "x", solution["x"]),
        (trajectories.costates, "λ(x)", solution.costate("x")),
    ):
        (plot,) = kind(scene)
        curve, nodes = labelled(plot)[label], next(m for m in plot.marks if isinstance(m, Dots))
        assert (curve.x[0], curve.x[-1]) == (0, 1) and np.diff(curve.x).max() < 0.01
        assert curve.y == pytest.approx(exact(curve.x), abs=1e-12)
        assert nodes.x == pytest.approx(solution.last.mesh)


def test_the_figure_has_a_panel_for_each_size_and_leaves_far_limits_out():
    solution = wb.solve(wb.example("goddard"))
    curves = {curve.label: curve for curve in solution.plot().traverse(specs=[hv.Curve])}
    assert curves["h"]["y"] == pytest.approx(solution["h"](curves["h"]["x"]))
    figures = {f.title.text.text: f for f, _, _ in hv.render(solution.plot()).children}
    height = figures["State: height"]
    assert height.yaxis[0].axis_label.text == "h (Earth radii)"
    assert height.y_range.end - height.y_range.start < 1.2 * (solution.objective - 1)
    keys = {item.label.value: item.renderers for item in figures["Multipliers"].legend[0].items}
    assert all(keys[name][0].data_source.length for name in "wη")  # or there is no swatch

    shuttle = wb.solve(wb.example("shuttle_reentry"))
    assert not shuttle.plot().traverse(specs=[hv.Text])
    assert len(shuttle.plot(all_limits=True).traverse(specs=[hv.Text])) == 10


def test_many_states_of_one_size_share_a_panel():
    names = [f"x{i}" for i in range(20)]
    problem = wb.ODEProblem(
        time={"end": 1},
        states={name: {"initial": 1 + i / 20} for i, name in enumerate(names)},
        controls={"u": {}},
        dynamics={name: f"u - {name}" for name in names},
        objective={"running": "u^2 + x0^2"},
    )
    (plot,) = trajectories.states(scene_of(wb.solve(problem)))
    assert len({mark.colour for mark in plot.marks if mark.hint}) == 20 > len(labelled(plot)) > 2


def test_numbers_and_counts_read_as_on_paper():
    assert [rounded(x, 3) for x in (1.4076e16, 2690.0, 0.00123456, 5e-8, np.nan)] == [
        *("1.41e16", "2690", "0.00123", "5e-8", "–")
    ]
    assert (counted(1, "step"), counted(1200, "step")) == ("1 step", "1,200 steps")
    assert ", 1 step of" in repr(wb.solve(wb.example("hager_lq"), "sqp"))
