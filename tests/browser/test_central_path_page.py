import math
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest

import workbench as wb


def near(value):
    return pytest.approx(value, rel=1e-5)


def test_sliders_change_the_plotted_data_rightly_and_the_link_keeps_them(open_tab):
    tab = open_tab("adaptive=false")

    def rows():
        return len(set(tab.plot("band")["marks"]["Quad"]["hint"]) - {""})

    def nodes():
        return len(tab.plot("controls")["marks"]["Scatter"]["x"])

    def shaded():
        boxes = tab.plot("band")["marks"]["Quad"]
        return sum(boxes["right"]) - sum(boxes["left"])

    few = rows()
    tab.enter("Reduction σ", "0.6")
    tab.until(lambda: rows() > 2 * few)

    assert nodes() == 26
    tab.slide("Mesh intervals", "ArrowRight")
    tab.until(lambda: nodes() == 29)

    status, narrow = tab.status(), shaded()
    tab.slide("threshold ρ", "End")
    tab.until(lambda: shaded() > 2 * narrow)
    w, eta = tab.line("complementarity", "w = ρ·η")
    assert w[0] / eta[0] == near(1e4) and tab.status() == status

    tab.slide("Upper control limit", "Home")
    tab.until(lambda: max(tab.line("controls", "u")[1]) == pytest.approx(0.3, abs=1e-4))
    problem = wb.example("vanderpol_control").snapshot().with_constants(u_max=0.3)
    expected = wb.solve(problem, intervals=28, adaptive=False)
    tab.until(lambda: tab.objective() == near(expected.objective))
    tab.page.get_by_text(f"dJ/dα = {expected.sensitivities().objective['alpha']:.4g}").wait_for()

    tab.until(lambda: "c.u_max=0.3" in tab.page.url)
    copy = open_tab(urlsplit(tab.page.url).query)
    assert copy.objective() == tab.objective()
    assert copy.plot("band")["marks"] == tab.plot("band")["marks"]


def test_play_walks_along_the_path_and_every_tab_draws(open_tab):
    tab = open_tab("tol=0.001")
    tab.click("Inside the bounds")
    tab.until(lambda: max(tab.line("controls", "u")[1]) < 0.9)
    tab.click("Play")
    tab.until(lambda: max(tab.line("controls", "u")[1]) > 0.99)
    tab.click("Too bold a σ")
    tab.wait_for_status("Choose a σ closer to 1")
    tab.until(lambda: max(tab.plot("contraction")["marks"]["Scatter"]["y"]) >= 1)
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
    drag = """async (slider, moves) => {
        window.started.then(async () => {
            for (const value of moves) {
                slider.value = value
                slider.dispatchEvent(new Event("input"))
                await new Promise(resume => setTimeout(resume, 60))
            }
        })
    }"""
    listen = "() => { window.started = new Promise(go => window.signal.onmessage = go) }"
    limits = [round(0.06 + 0.01 * index, 2) for index in range(8)]
    for tab, limit in zip(tabs, limits):
        tab.page.evaluate("() => { window.signal = new BroadcastChannel('start') }")
        tab.page.evaluate(listen)
        tab.page.get_by_role("slider", name="Position limit l").evaluate(drag, [0.2, 0.15, limit])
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
    tab, least = open_tab(f"view={view}"), {"central-path": 5, "windshear": 4, "editor": 3}[view]

    def fits(width, height):
        boxes = [plot.bounding_box() for plot in tab.page.locator(".bk-Figure").all()]
        return (
            all(box["width"] > 250 for box in boxes)
            and sum(box["y"] + box["height"] <= height for box in boxes) >= least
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


def test_the_first_screen_has_the_four_sliders_the_problem_and_the_idea(open_tab):
    tab = open_tab()
    page = tab.page
    sliders = "Reduction σ", "threshold ρ", "Control weight α", "Mesh intervals"
    parts = [page.get_by_role("slider", name=name) for name in sliders]
    parts += [page.locator("math"), page.get_by_text("The central path is the family")]
    parts += [tab.card(name) for name in ("controls", "band", "newton")]
    for part in parts:
        box = part.bounding_box()
        assert box["y"] + box["height"] <= 720
    earlier = tab.plot("controls")["marks"]["MultiLine"]
    assert len({c for c, hint in zip(earlier["colour"], earlier["hint"]) if "μ" in hint}) >= 3
    tab.slide("Along the path", "Home")
    page.get_by_text("The point of the central path at μ = 0.13.").first.wait_for()
    scrubber = page.get_by_role("slider", name="Along the path")
    assert scrubber.get_attribute("aria-valuetext") == "μ = 0.13"


def test_typed_values_readouts_enlarging_pins_and_reset(open_tab):
    tab = open_tab("example=bryson_denham")
    page = tab.page
    tab.click("Pin this run")
    tab.enter("Position limit l", "1/12")
    tab.until(lambda: tab.objective() == near(16 / 3))
    pinned = page.get_by_text("Pinned: J = 4.0000").inner_text()
    assert "46 Newton steps" in pinned and "σ = 0.3" in pinned and "l = 0.111111" in pinned
    tab.enter("Reduction σ", "7")
    page.get_by_role("alert").filter(has_text="'7' is not taken. It must lie from 0.01").wait_for()

    tab.until(lambda: "pin=1" in page.url and "c.l=" in page.url)
    page.reload()
    assert max(tab.line("states", "pinned")[1][:-1]) == near(1 / 9)

    tab.click("Unpin")
    page.get_by_text("Pinned:").wait_for(state="detached")
    box = tab.plot("states")["box"]
    crest = box["left"] + 0.57 * box["width"], box["top"] + 8
    page.mouse.move(*crest)
    readout = tab.card("states").locator(".readout").inner_text()
    assert readout.startswith("x: 0.0833") and "at t = 0." in readout

    page.mouse.click(*crest)
    tab.until(lambda: tab.plot("states")["frame"][0] > 800)
    page.keyboard.press("Escape")
    tab.until(lambda: tab.plot("states")["frame"][0] < 300)

    tab.click("Reset")
    tab.until(lambda: tab.objective() == near(4))
    tab.until(lambda: urlsplit(page.url).query == "view=central-path&example=bryson_denham")


def test_a_slow_solve_dims_the_plots_and_says_so(open_tab):
    tab = open_tab("example=windshear")
    tab.enter("Mesh intervals", "1600")
    tab.until(lambda: tab.status().startswith("solving") and tab.dimmed())
    tab.enter("Mesh intervals", "25")
    tab.until(lambda: tab.status().startswith("solved") and not tab.dimmed())
