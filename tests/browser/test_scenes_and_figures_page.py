"""Scenes in motion, limits that are dragged, and what can be taken from the page."""

import io

import numpy as np
import pandas as pd
import pytest

import workbench as wb

# A body's points as they are painted, and the cursor of another plot, in the plots' own units.
_SHOWN = """([scene, controls]) => {
    const stage = scene.querySelector("[data-body=pole] polyline")
    const cursor = controls.querySelector(".cursor")
    const frame = name => [...Bokeh.index.all_views()].find(v => v.model.name == name).frame
    const {x_scale, y_scale} = frame("scene")
    return [
        [...stage.points].map(({x, y}) => [x_scale.invert(x), y_scale.invert(y)]),
        cursor.hidden ? null : frame("controls").x_scale.invert(parseFloat(cursor.style.left)),
    ]
}"""


def shown(tab):
    """The pole, and the time."""
    return tab.page.evaluate(_SHOWN, [tab.card(n).element_handle() for n in ("scene", "controls")])


def test_a_scene_shows_the_solution_at_the_cursors_time_and_follows_a_slider(open_tab):
    tab, problem = open_tab("example=cart_pole"), wb.example("cart_pole")
    tab.card("scene").locator("[data-body=pole]").wait_for(state="attached")
    clock = tab.page.get_by_label("Time in the scene")

    def agrees(solution, t):
        x, theta, (pole, cursor) = solution["x"](t), solution["theta"](t), shown(tab)
        tip = x + problem.length * np.sin(theta), -problem.length * np.cos(theta)
        return np.allclose(pole, [(x, 0), tip], atol=2e-3) and cursor == pytest.approx(t, abs=1e-3)

    solution = wb.solve(problem)
    for t in 0.314, 2.0, 1.25:
        clock.fill(str(round(500 * t)))
        tab.until(lambda t=t: agrees(solution, t))
    tab.enter("Length of the pole", "0.6")
    problem.length = 0.6
    longer = wb.solve(problem)
    tab.until(lambda: agrees(longer, 1.25))
    tab.click("Run the motion")
    tab.until(lambda: agrees(longer, 2.0))
    tab.choose("Van der Pol oscillator")
    tab.until(
        lambda: "scene" not in tab.plots() and not tab.page.locator(".cursor:visible").count()
    )


def test_a_limit_is_dragged_as_far_as_its_slider_goes(open_tab):
    tab = open_tab("example=double_integrator")

    def drag(level, pixels):
        tab.until(lambda: tab.plot("controls")["y"][0] < level < 0.8 * tab.plot("controls")["y"][0])
        x, y, unit = tab.page.evaluate(
            """level => {
                const views = [...Bokeh.index.all_views()]
                const {el, frame} = views.find(view => view.model.name == "controls")
                const {left, top} = el.getBoundingClientRect(), at = y => frame.y_scale.compute(y)
                return [left + frame.bbox.hcenter, top + at(level), at(0) - at(1)]
            }""",
            level,
        )
        tab.page.mouse.move(x, y)
        tab.page.mouse.down()
        tab.page.mouse.move(x, y - pixels(unit), steps=5)
        tab.page.mouse.up()

    def least_time(force):
        return pytest.approx((1 + 2 * np.sqrt(force + 0.5)) / force, rel=0.03)

    drag(-1, lambda unit: 0.5 * unit)  # the lower limit is −u_max
    tab.until(lambda: tab.objective() == least_time(0.5) and "c.u_max=0." in tab.page.url)
    drag(-float(tab.page.url.rpartition("=")[2]), lambda unit: 0.8 * unit)
    tab.until(lambda: tab.page.url.endswith("c.u_max=0.25") and tab.objective() == least_time(0.25))


def test_a_plot_downloads_for_print_and_as_data_and_the_run_as_a_script(open_tab):
    permissions = ["clipboard-read", "clipboard-write"]
    tab = open_tab("example=bryson_denham&c.l=0.125&intervals=10", permissions=permissions)

    def saved(kind):
        tab.card("states").get_by_role("button", name="Download").click()
        with tab.page.expect_download() as download:
            tab.card("states").get_by_role("button", name=f"Save as {kind}").click()
        assert download.value.suggested_filename == f"states.{kind.lower()}"
        return download.value.path().read_bytes()

    assert b">State: position<" in saved("SVG") and b">1<" in saved("SVG")
    assert saved("PDF").startswith(b"%PDF") and saved("PNG").startswith(b"\x89PNG")
    table = pd.read_csv(io.BytesIO(saved("CSV"))).query("series == 'x'")
    np.testing.assert_allclose(table.iloc[:, 1:].T, tab.line("states", "x"), atol=1e-12)
    tab.drag("states", (0.3, 0.5), (0.6, 0.5))
    tab.until(lambda: tab.plot("states")["x"][1] < 0.9)
    assert b">1<" not in saved("SVG")

    tab.click("Copy as Python")
    tab.page.get_by_role("button", name="Copied").wait_for()
    exec(tab.page.evaluate("navigator.clipboard.readText()"), names := {})
    assert float(f"{names['solution'].objective:.10g}") == tab.objective()
