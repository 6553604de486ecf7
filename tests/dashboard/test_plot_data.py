import holoviews as hv
import numpy as np
import pytest

import workbench as wb
from workbench.plots import path, trajectories, windshear
from workbench.plots.drawing import MOST_POINTS, Line, thinned
from workbench.plots.scene import scene_of, stretches


def test_thinning_keeps_the_ends_and_every_spike():
    x = np.linspace(0, 1, 30_001)
    y = np.sin(x)
    y[[777, 20_003]] = 50, -50
    thin_x, thin_y = thinned(x, y)
    assert len(thin_x) <= MOST_POINTS and (np.diff(thin_x) > 0).all()
    assert (thin_x[0], thin_x[-1], thin_y.min(), thin_y.max()) == (0, 1, -50, 50)


def test_a_large_mesh_is_thinned_for_display():
    solution = wb.solve(wb.example("vanderpol_control"), intervals=1600, adaptive=False)
    for plot in (trajectories.controls, trajectories.multipliers, path.complementarity):
        assert max(len(getattr(mark, "x", ())) for mark in plot(scene_of(solution))) <= 1300


def test_stretches_follow_the_mask():
    left, right = stretches(np.arange(6.0), np.array([True, False, False, True, True]))
    assert (left.tolist(), right.tolist()) == ([0, 3], [1, 5])


def test_the_distance_between_meshes_is_the_error_of_the_coarser():
    problem = wb.example("hager_lq")
    coarse, fine = (wb.solve(problem, intervals=n, adaptive=False).last for n in (7, 50))
    assert path.distances([coarse, fine])[1][0] < 1e-4
    other = wb.solve(problem.snapshot().with_constants(alpha=2))
    sizes = [abs(values).max() for values in (fine.states["x"], fine.controls["u"])]
    exact, t = wb.solve(problem), np.linspace(0, 1, 2001)
    squares = sum(((other[n](t) - exact[n](t)) / size) ** 2 for n, size in zip("xu", sizes))
    assert path.distances([other.last, fine])[1][0] == pytest.approx(
        squares.mean() ** 0.5, rel=0.01
    )


def test_the_wind_turns_from_head_to_tail_through_a_downdraught():
    problem = wb.example("windshear").snapshot().with_constants(wind=0.5)
    along, up = windshear.wind(problem, np.array([0.0, 2300, 6000]), np.full(3, 1000.0))
    assert along == pytest.approx([-25, 0, 25]) and up == pytest.approx([0, -25.5, 0])


def test_series_of_unlike_size_say_how_they_are_scaled():
    solution = wb.solve(wb.example("windshear"), tol=1e-3)
    lines = {m.label: m for m in trajectories.states(scene_of(solution)) if isinstance(m, Line)}
    assert lines["x / 10³"].y[-1] == pytest.approx(solution["x"](40) / 1000)
    assert lines["gamma / 10⁻¹"].y[-1] == pytest.approx(1.2969)


@pytest.mark.parametrize(("name", "plots"), [("hager_lq", 3), ("bryson_denham", 4)])
def test_the_figure_shows_the_solution(name, plots):
    solution = wb.solve(wb.example(name))
    figure = solution.plot()
    control = next(curve for curve in figure.traverse(specs=[hv.Curve]) if curve.label == "u")
    np.testing.assert_array_equal(control["control"], solution.last.controls["u"])
    assert len(hv.render(figure).children) == plots
