import math
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest

import workbench as wb


def near(value):
    return pytest.approx(value, rel=1e-5)


def test_sliders_change_the_plotted_data_rightly_and_the_link_keeps_them(open_tab):
    tab = open_tab("adaptive=false")

    def ratio_of_mu():
        mu, _ = tab.line("distance", "√μ")
        return mu[2] / mu[1]

    def shaded():
        shade = tab.source("multipliers.shade")
        return sum(shade["right"]) - sum(shade["left"])

    assert ratio_of_mu() == near(0.3)
    tab.slide("Reduction σ", *["ArrowRight"] * 3)
    tab.until(lambda: ratio_of_mu() == near(0.33))

    assert len(tab.line("controls", "u")[0]) == 3 * 25
    tab.slide("Mesh intervals", "ArrowRight")
    tab.until(lambda: len(tab.line("controls", "u")[0]) == 3 * 28)

    status, narrow = tab.status(), shaded()
    tab.slide("threshold ρ", "End")
    tab.until(lambda: shaded() > narrow)
    w, eta = tab.line("complementarity", "w = ρ·η")
    assert w[0] / eta[0] == near(1e4) and tab.status() == status

    tab.slide("Upper control limit", "Home")
    tab.until(lambda: max(tab.line("controls", "u")[1]) == pytest.approx(0.3, abs=1e-4))
    problem = wb.example("vanderpol_control").snapshot().with_constants(u_max=0.3)
    expected = wb.solve(problem, intervals=28, adaptive=False)
    tab.until(lambda: tab.objective() == near(expected.objective))
    tab.page.get_by_text(
        f"dJ/dalpha = {expected.sensitivities().objective['alpha']:.4g}"
    ).wait_for()

    tab.until(lambda: "c.u_max=0.3" in tab.page.url)
    copy = open_tab(urlsplit(tab.page.url).query)
    assert copy.objective() == tab.objective()
    assert copy.source("multipliers.shade") == tab.source("multipliers.shade")


def test_play_walks_along_the_path_and_every_tab_draws(open_tab):
    tab = open_tab("tol=0.001")
    tab.click("Inside the bounds")
    tab.until(lambda: max(tab.line("controls", "u")[1]) < 0.9)
    tab.click("Play")
    tab.until(lambda: max(tab.line("controls", "u")[1]) > 0.99)
    tab.click("Too bold a σ")
    tab.wait_for_status("Choose a σ closer to 1")
    tab.until(lambda: max(tab.source("contraction.dots")["y"]) >= 1)
    tab.click("Dirac multipliers")
    tab.until(lambda: tab.objective() == near(4))
    tab.click("Answer")
    tab.page.get_by_text("The replay agrees").wait_for()
    with tab.page.expect_download() as download:
        tab.click("Save run")
    assert wb.load_solution(download.value.path()).objective == near(4)


def test_eight_tabs_each_end_on_their_own_answer(open_tab):
    tabs = [open_tab("example=bryson_denham&c.l=0.05", (800, 400), status="") for _ in range(8)]
    for tab in tabs:
        tab.wait_for_status("solved")
    drag = """async moves => {
        const slider = [...Bokeh.documents[0].all_models].find(m => m.title == "Position limit l")
        window.started.then(async () => {
            for (const value of moves) {
                slider.value = value
                await new Promise(resume => setTimeout(resume, 60))
            }
        })
    }"""
    listen = "() => { window.started = new Promise(go => window.signal.onmessage = go) }"
    limits = [round(0.06 + 0.01 * index, 2) for index in range(8)]
    for tab, limit in zip(tabs, limits):
        tab.page.evaluate("() => { window.signal = new BroadcastChannel('start') }")
        tab.page.evaluate(listen)
        tab.page.evaluate(drag, [0.2, 0.15, limit])
    tabs[0].page.evaluate("new BroadcastChannel('start').postMessage('')")
    for tab, limit in zip(tabs, limits):
        tab.until(lambda tab=tab, limit=limit: tab.objective() == near(4 / (9 * limit)))
    for tab, limit in zip(tabs, limits):
        assert max(tab.line("states", "x")[1]) == pytest.approx(limit, rel=1e-4)


def test_script_tags_in_the_link_stay_text(open_tab):
    script = "<img src=x onerror=window.ran=1><script>"
    keys = ("view", "sigma", "lesson", "example", "c.alpha", script)
    tab = open_tab(urlencode(dict.fromkeys(keys, script) | {"c.u_max": "0.5"}))
    assert f"sigma={script}" in tab.page.get_by_text("are ignored").inner_text()
    assert tab.page.evaluate("window.ran") is None
    assert max(tab.line("controls", "u")[1]) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("view", ["central-path", "windshear", "editor"])
def test_the_plots_fit_the_window(open_tab, view):
    tab = open_tab(f"view={view}")

    def fits(width, height):
        boxes = [plot.bounding_box() for plot in tab.page.locator(".bk-Figure").all()]
        return (
            len(boxes) >= 4
            and all(box["width"] > 250 and box["y"] + box["height"] <= height for box in boxes)
            and tab.page.evaluate("document.documentElement.scrollWidth") <= width
        )

    for width, height, visible in ((1280, 720, 720), (1920, 1080, 1080), (420, 800, math.inf)):
        tab.page.set_viewport_size({"width": width, "height": height})
        tab.until(lambda width=width, visible=visible: fits(width, visible))


def test_without_wind_the_aircraft_stays_higher(open_tab):
    tab = open_tab("view=windshear")
    assert tab.objective() == pytest.approx(502.1563, abs=1e-3)
    tab.page.get_by_text("502.210661").wait_for()
    tab.slide("Wind strength", "Home")
    tab.until(lambda: tab.objective() > 550)
    assert np.min(tab.line("flight", "flight path")[1]) == pytest.approx(tab.objective(), abs=0.01)
