"""Sequences of actions that once left the page wrong, and devices that it once ignored."""

import io

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from PIL import Image

import workbench as wb

PHONE = {"size": (390, 664), "is_mobile": True, "has_touch": True, "device_scale_factor": 2}


def spans(tab, name, end):
    return tab.plot(name)["x"] == pytest.approx([-0.02 * end, 1.02 * end])


def ink(tab, name):
    """The share of a plot's pixels that are coloured, on the screen."""
    picture = Image.open(io.BytesIO(tab.card(name).get_by_role("img").screenshot()))
    return (np.ptp(np.asarray(picture.convert("RGB")), axis=2) > 80).mean()


def test_time_axes_shrink_with_the_horizon(open_tab):
    tab = open_tab()
    tab.click("Too bold a σ")
    tab.wait_for_status("left path")
    assert spans(tab, "controls", 5)
    tab.click("Dirac multipliers")
    tab.until(lambda: all(spans(tab, name, 1) for name in ("controls", "band", "multipliers")))
    tab.click("Answer")
    tab.choose("Van der Pol oscillator")
    tab.until(lambda: spans(tab, "costates", 5))
    tab.choose("Hager's regulator")
    tab.until(lambda: spans(tab, "costates", 1) and spans(tab, "controls", 1))


def test_a_zoom_shows_data_follows_in_time_and_ends_with_the_lesson(open_tab):
    tab = open_tab()
    tab.drag("controls", (0.8, 0.1), (0.9, 0.2))  # a corner that holds no curve
    start, end = tab.plot("controls")["x"]
    assert 3 < start < end < 5 and tab.plot("states")["x"] == [start, end]
    tab.until(lambda: ink(tab, "controls") > 0.005 and ink(tab, "states") > 0.005)
    tab.slide("Control weight α", "ArrowLeft")
    tab.until(lambda: "c.alpha" in tab.page.url)
    assert tab.plot("controls")["x"] == [start, end]
    tab.card("states").get_by_role("button", name="Reset zoom").click()
    assert spans(tab, "controls", 5)
    for lesson, end in ("Inside the bounds", 5), ("Dirac multipliers", 1):
        tab.drag("controls", (0.3, 0.1), (0.4, 0.2))
        assert not spans(tab, "controls", 5)
        tab.click(lesson)
        tab.until(lambda end=end: spans(tab, "controls", end) and spans(tab, "band", end))
        tab.until(lambda: ink(tab, "controls") > 0.005)


def test_a_lost_connection_dims_the_page_and_one_click_restores_it(open_tab, server, faults):
    tab = open_tab("example=bryson_denham")
    tab.click("Pin this run")
    tab.enter("Position limit l", "0.1")
    tab.until(lambda: tab.objective() == pytest.approx(40 / 9))
    status, marks = tab.status(), tab.plot("states")["marks"]
    server.stop()
    try:
        tab.until(lambda: tab.page.locator(".badge").inner_text() == "disconnected")
        assert tab.dimmed() and tab.page.evaluate("!!document.querySelector('[inert]')")
        tab.click("Reconnect")
        tab.page.get_by_text("The server does not answer yet").wait_for()
    finally:
        server.start()
    with tab.page.expect_event("load"):
        tab.click("Reconnect")
    tab.wait_for_status(status)
    assert tab.plot("states")["marks"] == marks and not tab.dimmed()
    faults[:] = [text for text in faults if "onnection" not in text.lower()]


@pytest.mark.parametrize(("view", "label"), [("", "Upper control limit"), ("semismooth", "cost α")])
def test_on_a_phone_a_plot_stays_in_view_while_a_slider_moves(open_tab, view, label):
    tab = open_tab(f"view={view}" * bool(view), **PHONE)
    page, before = tab.page, tab.objective()
    assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [390, 390]
    slider = page.get_by_role("slider", name=label)
    slider.tap(position={"x": 60, "y": 15})
    tab.until(lambda: tab.objective() > 0 and tab.objective() != before)
    first = next(iter(tab.plots().values()))
    assert (
        first["box"]["top"] >= 0
        and first["box"]["bottom"] < 0.58 * 664 < slider.bounding_box()["y"]
    )

    swipe = {"x": 200, "y": first["box"]["top"] + 100, "xDistance": 40, "yDistance": -90}
    session, top = page.context.new_cdp_session(page), page.evaluate("scrollY")
    for kind, step in [("touchStart", 0), *(("touchMove", k / 5) for k in range(1, 6))]:
        point = {side: swipe[side] + step * swipe[f"{side}Distance"] for side in "xy"}
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    tab.until(lambda: page.evaluate("scrollY") > top + 30)
    assert tab.plot(first["name"])["x"] == first["x"]


def test_controls_have_names_and_values_that_a_screen_reader_can_speak(open_tab):
    tab = open_tab()
    page = tab.page
    for name, text in {
        "Tolerance": "1e-6",
        "Mesh intervals": "25",
        "Control weight α": "1",
    }.items():
        assert page.get_by_role("slider", name=name).get_attribute("aria-valuetext") == text
    page.get_by_role("checkbox", name="Adaptive mesh").press("Space")
    tab.wait_for_status("25 intervals")
    page.get_by_role("button", name="Answer", pressed=False).press("Enter")
    page.get_by_role("button", name="Answer", pressed=True).wait_for()
    page.get_by_role("img", name="A plot of u from -0.38 to 1.1, against time t").wait_for()


@pytest.mark.parametrize(
    "query",
    [
        "pin=1&pin.sigma=0.5&lesson=Inside+the+bounds&nothing=1",
        "tab=answer&example=goddard",
        "view=windshear",
        "view=mesh-independence&lesson=Too+far+away",
        "view=semismooth",
        "view=editor",
    ],
)
def test_axe_finds_nothing_serious(open_tab, query):
    tab = open_tab(query, status="Newton step")
    tab.until(tab.plots)
    serious = [
        (violation["id"], node["html"][:150])
        for violation in Axe().run(tab.page).response["violations"]
        for node in violation["nodes"]
        if violation["impact"] in ("serious", "critical")
    ]
    assert serious == []


def test_the_dot_of_a_rate_stands_clear_of_its_letter(open_tab):
    accent = open_tab("example=orbit_raising").page.locator("mover").first
    picture = Image.open(io.BytesIO(accent.locator("..").screenshot())).convert("L")
    inked = (np.asarray(picture)[:, : round(accent.bounding_box()["width"])] < 160).any(axis=1)
    assert (np.diff(inked.astype(int), prepend=0) == 1).sum() == 2


def test_the_report_draws_every_panel_offline(browser, tmp_path, caplog):
    solution = wb.solve(wb.example("goddard"))
    solution.save(tmp_path / "report.html")
    assert caplog.records == []
    page, logged = browser.new_page(), []
    page.on("console", lambda m: m.type in ("error", "warning") and logged.append(m.text))
    page.goto((tmp_path / "report.html").as_uri())
    page.locator(".bk-Figure").nth(len(solution.plot()) - 1).wait_for()
    assert logged == []
    page.close()
