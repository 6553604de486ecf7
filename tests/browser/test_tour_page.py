"""The tour as a lecturer walks it: each answer must be true of what is plotted."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import Server
from scipy.signal import find_peaks

from workbench.dashboards.state.tours import BUILT_IN, read_tour

STOPS = read_tour(BUILT_IN / "guided.toml").stops


def curve(tab, plot, name):
    lines = tab.plot(plot)["marks"]["MultiLine"]
    rows = zip(*map(lines.get, ["x", "y", "label", "hint"]))
    return next(np.array([x, y], dtype=float) for x, y, *names in rows if name in names)


def points(tab, plot):
    dots = tab.plot(plot)["marks"]["Scatter"]
    return np.array([dots["x"], dots["y"]], dtype=float)


def time_at(tab, level):
    t, u = curve(tab, "controls", "u")
    return np.diff(t)[np.abs(u[1:] - level) < 1e-3].sum()


def least_time(tab):
    t, u = curve(tab, "controls", "u")
    return round(t[-1], 2), round(-u[0], 2), round(u[-1], 2)


def larger_of_pair(tab):
    w, eta = points(tab, "complementarity")
    assert np.ptp(np.log(w * eta)) < 0.5
    return np.median(w * eta), np.mean(np.maximum(w, eta) > 0.01)


def funnel(tab):
    boxes, widths = tab.plot("band")["marks"]["Quad"], {}
    for left, right, hint in zip(boxes["left"], boxes["right"], boxes["hint"]):
        widths[hint] = widths.get(hint, 0) + right - left
    _, top, *_, tip = widths.values()
    return top, tip


def exponent(tab):
    return np.polyfit(*np.log(curve(tab, "distance", "distance")), 1)[0]


def spikes(tab):
    t, eta = curve(tab, "multipliers", "η of x ≤ l")
    return sorted({round(own, 1) for own in t[eta > 0.1 * eta.max()]})


def mesh_widths(tab):
    lines = tab.plot("widths")["marks"]["MultiLine"]
    return np.interp([0.01, 25, 49.99], lines["x"][0], lines["y"][0])


def sqp_steps(tab):
    return np.array([curve(tab, "errors", f"N = {n}").shape[1] for n in (10, 20, 40, 80)])


def newton_errors(tab):
    errors = curve(tab, "errors", "Newton")[1]
    assert errors[-1] < 1e-3 * curve(tab, "errors", "projected gradient")[1, len(errors) - 1]
    return len(errors), errors[-1] / errors[-2], errors[1] / errors[0]


def multiplier_shape(tab):
    """The share of the line on which η matters, and the number of its peaks."""
    eta = np.array(tab.plot("section")["marks"]["MultiLine"]["y"][-1], dtype=float)
    peaks, _ = find_peaks(eta, prominence=0.03 * np.nanmax(eta))
    return np.mean(eta > 0.01 * np.nanmax(eta)), len(peaks)


# For each stop: what to measure, and how it must differ before (a) and after (b) the answer.
CLAIMS = [
    (least_time, lambda a, b: (a, b) == ((3.45, 1, 1), (2.08, 2, 2))),
    (larger_of_pair, lambda a, b: b[0] < 1e-5 * a[0] and 0.9 < b[1] < 1),
    (lambda tab: 1 - curve(tab, "controls", "u")[1].max(), lambda a, b: 0 <= b < 1e-4 < 0.05 < a),
    (
        lambda tab: [points(tab, name)[1].max() for name in ("departure", "contraction")],
        lambda a, b: max(a) < 1 < min(b),
    ),
    (funnel, lambda a, b: b[0] > 2 * a[0] and abs(b[1] - a[1]) < 0.05),
    (exponent, lambda a, b: a > 0.65 > 0.55 > b),
    (lambda tab: time_at(tab, 1) + time_at(tab, -0.3), lambda a, b: b > 3 * a > 0),
    (
        lambda tab: (curve(tab, "newton", "at the first μ")[1, :4], tab.status().split("·")[1:3]),
        lambda a, b: np.allclose(*np.log10([a[0], b[0]]), atol=0.3) and a[1][0] == b[1][0],
    ),
    (spikes, lambda a, b: (a, b) == ([0.3, 0.7], [0.5])),
    (mesh_widths, lambda a, b: (b[::2] < a[::2] / 4).all() and b[1] >= a[1]),
    (sqp_steps, lambda a, b: (b == a + 1).all()),
    (newton_errors, lambda a, b: abs(a[0] - b[0]) <= 1 and b[1] < 0.01 * b[2]),
    (
        lambda tab: (re.search(r"J = (\d\.\d{3})", tab.status())[1], tab.status().split()[0]),
        lambda a, b: (a, b) == (("1.395", "mesh"), ("1.330", "solved")),
    ),
    (
        lambda tab: curve(tab, "flight", "flight path")[1].min(),
        lambda a, b: round(a) == 502 and a - b > 120 > 600 - a,
    ),
    (lambda tab: np.mean(points(tab, "values")[1] == 0), lambda a, b: a < 0.15 and b > 0.7),
    (multiplier_shape, lambda a, b: a[0] > 0.9 and a[1] == 1 and b[0] < 0.35 and b[1] == 3),
]


def arrive(tab, stop):
    """Wait for the stop's own plots, of a finished run."""
    tab.page.get_by_role("heading", name=stop.title, exact=True).wait_for()
    tab.until(lambda: "J = " in tab.status() and list(tab.plots()) and not tab.dimmed())
    tab.until(lambda: set(tab.plots()) == set(stop.focus))


@pytest.mark.slow
def test_every_answer_holds_on_the_plotted_data(open_tab):
    tab = open_tab("")
    tab.page.get_by_role("link", name="Take the tour").click()
    page = tab.page
    for number, (stop, (measure, holds)) in enumerate(zip(STOPS, CLAIMS, strict=True), 1):
        arrive(tab, stop)
        tab.until(lambda: all(plot["box"]["width"] >= 550 for plot in tab.plots().values()))
        assert all(plot["box"]["bottom"] <= 720 for plot in tab.plots().values())
        assert not page.get_by_text(stop.answer).count()
        before, drawn = measure(tab), [plot["marks"] for plot in tab.plots().values()]
        tab.click("Show the answer")
        page.get_by_text(stop.answer).wait_for()
        tab.until(lambda drawn=drawn: [plot["marks"] for plot in tab.plots().values()] != drawn)
        arrive(tab, stop)
        assert holds(before, after := measure(tab)), (stop.title, before, after)
        if number % 3 == 0:
            tab.click("Next")
        else:
            page.keyboard.press("PageDown" if number % 3 == 1 else "ArrowRight")
    assert page.get_by_role("button", name="Next").is_disabled()


def test_a_stop_has_a_link_and_opens_in_the_full_view_with_its_state(open_tab):
    tab = open_tab("view=tour&stop=9")
    page = tab.page
    tab.slide("Position limit l", "ArrowRight")  # the slider's key, and not the tour's
    tab.enter("Position limit l", "0.125")
    tab.until(lambda: page.url.endswith("view=tour&stop=9&c.l=0.125"))
    page.reload()
    tab.until(lambda: tab.objective() == pytest.approx(32 / 9))
    page.get_by_role("link", name="Open in the full view").click()
    tab.page.get_by_role("button", name="Pin this run").wait_for()
    tab.until(lambda: "newton" in tab.plots() and tab.objective() == pytest.approx(32 / 9))
    page.go_back()
    arrive(tab, STOPS[8])
    tab.slide("Position limit l", "PageUp")  # a remote works wherever the focus is
    arrive(tab, STOPS[7])
    tab.click("Back")
    arrive(tab, STOPS[6])
    page.get_by_label("Stop").select_option(index=0)
    arrive(tab, STOPS[0])


def test_the_tour_fits_a_phone_and_passes_the_accessibility_rules(open_tab):
    from axe_playwright_python.sync_playwright import Axe

    tab = open_tab("view=tour&stop=nothing", size=(390, 800), is_mobile=True, has_touch=True)
    arrive(tab, STOPS[0])
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 390
    found = Axe().run(tab.page).response["violations"]
    assert not [rule["id"] for rule in found if rule["impact"] in ("serious", "critical")]


def test_the_manuals_tour_is_served_and_its_text_stays_text(open_tab, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "tour.md").read_text(encoding="utf-8")
    tour, problem = re.findall(r"^```toml\n(.*?)^```", manual, re.DOTALL | re.MULTILINE)
    markup = "<img src=x onerror=alert(1)> **not bold** $$x$$"
    (tmp_path / "lecture.toml").write_text(tour.replace("The room should", markup), "utf-8")
    (tmp_path / "room.toml").write_text(problem, "utf-8")
    command = [sys.executable, "-m", "workbench", "serve", "--tour", str(tmp_path / "lecture.toml")]
    stops, own = read_tour(tmp_path / "lecture.toml").stops, Server(tmp_path / "log", command)
    try:
        own.start()
        tab = open_tab(at=own)
        arrive(tab, stops[0])
        tab.page.get_by_text(markup).wait_for()
        before, cost = time_at(tab, 1.5), tab.objective()
        tab.page.keyboard.press(".")
        tab.until(lambda: tab.objective() < cost and curve(tab, "controls", "u")[1].max() > 2.9)
        assert 0 < time_at(tab, 3) < before
        cost = tab.objective()
        tab.page.get_by_role("link", name="Open in the full view").click()
        tab.page.get_by_role("button", name="Pin this run").wait_for()
        tab.until(lambda: "newton" in tab.plots() and tab.objective() == cost)
        tab.page.go_back()
        for stop in stops[:-1]:
            arrive(tab, stop)
            tab.click("Next")
        arrive(tab, stops[-1])
        tab.page.close()
    finally:
        own.stop()
