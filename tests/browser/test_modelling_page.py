"""Phases, fits and vectors on the page."""

import numpy as np
import pytest

import workbench as wb
from workbench.model.files import example_text

FIT = """[time]
end = 3
[parameters]
k = {}
[states]
c = {}
[dynamics]
c = "-k*c"
[measurements]
c = { model = "c", file = "decay.csv" }
"""


def test_phase_boundaries_follow_a_slider_and_a_fit_follows_the_launch(open_tab):
    tab, problem = open_tab("example=staged_launch"), wb.example("staged_launch")

    def boundaries():
        lines = tab.plot("states")["marks"]["MultiLine"]["x"]
        return next(x for x in lines if len(x) == 6)[::3]

    for thrust in (250, 400):
        problem.upper_thrust = thrust
        coast = wb.solve(problem).phases["coast"]
        tab.enter("Thrust of the upper stage", str(thrust))
        tab.until(lambda coast=coast: boundaries() == pytest.approx(coast, rel=1e-3))
    assert not tab.page.locator(".katex-error").count()
    tab.choose("Hares and lynxes, a fit")
    tab.until(lambda: tab.objective() == pytest.approx(37.17154, rel=1e-5))
    assert "0.481199" in tab.page.get_by_role("row").filter(has_text="birth").first.inner_text()
    assert np.sum(np.square(tab.plot("residuals")["marks"]["Scatter"]["y"])) == pytest.approx(
        37.17154, rel=1e-4
    )


def test_the_editor_fits_an_upload_and_then_takes_vectors(open_tab):
    tab = open_tab("view=editor")
    tab.type_problem(FIT)
    tab.page.get_by_role("alert").filter(has_text="decay.csv").wait_for()
    tab.upload("decay.csv", b"hours;level\n0;2\n1;1,1\n2;0,5\n3;0,2\n")
    tab.until(lambda: tab.objective() < 0.1)
    assert tab.line("fit", "model")[1][0] == pytest.approx(2.02, abs=0.01)
    tab.type_problem(example_text("robot_arm"))
    tab.until(lambda: tab.objective() == pytest.approx(121.2525, rel=1e-5))
    assert tab.line("controls", "torque[0]")[1] and not tab.page.locator(".katex-error").count()


def test_an_algebraic_unknown_that_the_solver_substitutes_is_plotted(open_tab):
    tab = open_tab("view=editor")
    tab.type_problem(
        """time = { end = 2 }
states.x = { initial = 0, final = 0, max = 1 }
states.v = { initial = 0, final = 0 }
controls.u = {}
algebraic.force = { min = -100 }
dynamics = { x = "v", v = "force" }
objective.running = "force^2"
constraints = { path = ["force == 2*u"], boundary = ["at(x, 1) == 1"] }
"""
    )
    tab.until(lambda: tab.objective() == pytest.approx(24, rel=1e-5))
    assert max(tab.line("controls", "force")[1]) == pytest.approx(6, rel=0.05)
