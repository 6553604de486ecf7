"""A problem's picture: how it is read, and that it shows the solution."""

import numpy as np
import pytest

import workbench as wb
from workbench.model.files import example_text
from workbench.plots import solution_plots

WITH_SCENE = [name for name in wb.examples() if "[scene]" in example_text(name)]
PLAIN = example_text("bryson_denham") + "\n[scene]\n"


def scene(solution):
    return next(plot for plot in solution_plots(solution) if plot.name == "scene")


@pytest.mark.parametrize("name", WITH_SCENE)
def test_a_gallery_scene_is_finite_and_is_kept_in_a_saved_run(name, tmp_path):
    wb.solve(wb.example(name)).save(tmp_path / "run.npz")
    bodies = scene(wb.load_solution(tmp_path / "run.npz")).motion.bodies
    assert all(np.isfinite([body.x, body.y]).all() for body in bodies) and np.ptp(bodies[0].x) > 0


def test_positions_are_those_of_the_closed_form():
    text = PLAIN + (
        'points.mass = ["x", "integral(v) + final(v)"]\n'
        'outlines.arc = ["l*t", "initial(v)*t^2"]\n'
        'bodies.arrow = [["t", 0], ["tf", "u"]]'
    )
    problem = wb.loads(text)
    problem.l = 0.3  # out of reach, so that x = t − t²
    plot = scene(wb.solve(problem))
    t, (arrow, mass), arc = plot.motion.t, plot.motion.bodies, plot.marks[0]
    np.testing.assert_allclose([mass.x[:, 0], mass.y[:, 0] + 1], [t - t**2] * 2, atol=1e-5)
    np.testing.assert_allclose(np.c_[arrow.x, arrow.y][80], [0.5, 1, 0, -2], atol=1e-4)
    np.testing.assert_allclose(arc.y, (arc.x / 0.3) ** 2)


def test_a_scene_has_no_part_in_the_identity_of_a_sweep():
    plain = wb.example("bryson_denham").snapshot()
    drawn = wb.loads(PLAIN + "points.p = [0, 0]").snapshot()
    assert drawn != plain and drawn.unworded({}) == plain.unworded({})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('paths.p = ["x"]', "Expected a pair"),
        ('paths.p = [["x", 0], ["x", 1]]', "Expected a pair"),
        ("bodies.p = []", "list of such pairs"),
        ('points.p = ["xx", 0]', "Unknown name"),
        ('outlines.p = ["x", 0]', "stands still"),
        ('outlines.p = ["integral(l)", 0]', "stands still"),
        ('path.p = ["x", 0]', "Did you mean 'paths'"),
        (f"bodies.p = {[[0, 0]] * 201}", "the limit is 200"),
    ],
)
def test_a_mistake_is_named_with_its_line(line, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        wb.loads(PLAIN + line)
    assert caught.value.line == PLAIN.count("\n") + 1


def test_a_scene_without_values_harms_no_other_plot(tmp_path):
    solution = wb.solve(
        wb.loads(PLAIN + 'paths.p = ["sqrt(-1 - x)", "1/0"]\noutlines.o = ["1/0", 0]')
    )
    solution.save(tmp_path / "figure.svg")
    assert "State: position" in (tmp_path / "figure.svg").read_text("utf-8")


# By IPOPT on 400 and 1,100 uniform Radau intervals. The second still rises by 1e-6 from 800.
@pytest.mark.parametrize(
    ("name", "cost"), [("cart_pole", 58.807667), ("obstacle_course", 5.643002)]
)
def test_the_cart_and_the_vehicle_agree_with_another_solver(name, cost):
    solution = wb.solve(wb.example(name))
    assert solution.verify().ok and solution.objective == pytest.approx(cost, rel=1e-6)
