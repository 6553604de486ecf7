"""Whatever was done before, the page shows what a fresh page shows for the same link."""

import random
import re
import time
from urllib.parse import urlsplit

import numpy as np
import pytest

VIEWS = "Central path", "Windshear", "Mesh independence", "Semismooth Newton", "Your problem"
TABS = "Path", "Steps and mesh", "Answer", "Theory"
LESSONS = re.compile(
    "Inside|decides|Newton's|Too |Dirac|adapts|1995|Rounded|stronger|Far from|sequence|Digits"
    "|Superlinear|fails|Continuation|Cheap"
)
# Each kind of action as often as it stands here, in a random order.
ACTIONS = {
    "view": 6,
    "tab": 7,
    "lesson": 10,
    "problem": 9,
    "slider": 16,
    "zoom": 7,
    "pin": 4,
    "reload": 3,
    "reset": 2,
}


class Walker:
    """Each action returns what it did, or None if this view has no such thing."""

    def __init__(self, tab, seed):
        self.tab, self.page, self.random = tab, tab.page, random.Random(seed)
        self.views = []

    def view(self):
        # The first view has the most to get wrong, so every other visit goes there.
        self.views = self.views or [*self.random.sample(VIEWS[1:], 4)]
        at_home = "view=" not in self.page.url or "view=central-path" in self.page.url
        name = VIEWS[0] if not at_home and self.random.random() < 0.4 else self.views.pop()
        with self.page.expect_event("load"):
            self.page.get_by_role("link", name=name).click()
        return name

    def _press(self, buttons):
        if not (found := [button for button in buttons.all() if button.is_enabled()]):
            return None
        name = (button := self.random.choice(found)).inner_text()
        button.click()
        return name

    def tab_(self):
        return self._press(
            self.page.get_by_role("button", name=self.random.choice(TABS), exact=True)
        )

    def lesson(self):
        return self._press(self.page.get_by_role("button", name=LESSONS))

    def pin(self):
        return self._press(self.page.get_by_role("button", name="pin"))

    def reset(self):
        return self._press(self.page.get_by_role("button", name="Reset", exact=True))

    def problem(self):
        menu = self.page.locator("select").first
        options = menu.locator("option:not(:checked):not([value=''])").all_inner_texts()
        title = self.random.choice([title for title in options if title != "The text below"])
        menu.select_option(label=title)
        return title

    def slider(self):
        slider = self.random.choice(
            [s for s in self.page.get_by_role("slider").all() if s.is_enabled()]
        )
        key = self.random.choice(["ArrowLeft", "ArrowRight"])
        for _ in range(self.random.randint(1, 4)):
            slider.press(key)
        return f"{slider.evaluate('own => own.labels?.[0].textContent')} {key}"

    def zoom(self):
        self.page.evaluate("scrollTo(0, 0)")
        seen = [name for name, plot in self.tab.plots().items() if plot["box"]["bottom"] < 720]
        name, x, y = self.random.choice(seen), self.random.uniform(0.3, 0.7), self.random.random()
        self.tab.drag(name, (x, 0.1 + 0.4 * y), (x + self.random.uniform(0.05, 0.2), 0.3 + 0.4 * y))
        return name

    def reload(self):
        self.page.reload()
        return "again"


def shown(tab):
    """The status, the marks of each plot, and each plot."""
    plots = tab.plots()
    return tab.status(), {name: plot["marks"] for name, plot in plots.items()}, plots


def settled(tab):
    """What the page shows once its address, its status and its plots hold still."""
    before = None
    while True:
        tab.until(lambda: tab.status().split()[:1] not in ([], ["solving"], ["opening"]))
        now = tab.page.url, *shown(tab)
        if now == before:
            return now
        before = now
        tab.page.wait_for_timeout(400)


def corners(plot):
    """The places of all marks, as shares of the frame's sides."""
    places = [[], []]
    for marks in plot["marks"].values():
        if "dx" in marks:
            pairs = [("x", "y")]
            places[0] += [marks["x"][0] + marks["dx"][0], marks["x"][0] + marks["dx"][0] / 2]
            places[1] += [marks["y"][0] + marks["dy"][0], marks["y"][0] + marks["dy"][0] / 2]
        else:
            pairs = [("left", "bottom"), ("right", "top")] if "left" in marks else [("x", "y")]
        for pair in (pair for pair in pairs if pair[1] in marks):
            for own, key in zip(places, pair):
                own += [v for row in marks[key] for v in (row if isinstance(row, list) else [row])]
    shares = []
    for values, ends, log in zip(places, (plot["x"], plot["y"]), plot["log"]):
        scale = np.log if log else np.asarray
        (low, high), values = scale(np.array(ends, float)), scale(np.array(values, float))
        shares.append((values - low) / (high - low))
    return np.array(shares)[:, ~np.isnan(np.sum(shares, axis=0))]


def check_axes(name, plot, fresh, zoomed):
    width, height = plot["frame"]
    if "Image" in plot["marks"] or name == "changes":  # a map's frame has its domain's shape
        assert height > 120 and width / height == pytest.approx(
            np.ptp(plot["x"]) / np.ptp(plot["y"]), 0.05
        ), name
    else:
        assert width > 180 and height > 100, f"{name} has no room"
    if not zoomed:
        x, y = corners(plot)
        assert (abs(x - 0.5) <= 0.5).all() and (abs(y - 0.5) <= 0.5).all(), f"{name} is cut off"
        assert [*plot["x"], *plot["y"]] == pytest.approx([*fresh["x"], *fresh["y"]]), name
        if name.startswith(("controls", "states", "band", "multipliers")):
            assert np.ptp(x) > 0.6, f"{name} is squeezed"
    elif not name.startswith(("band", "mesh")) and "Image" not in plot["marks"]:
        x, y = corners(plot)
        inside = (abs(x - 0.5) <= 0.5) & (abs(y - 0.5) <= 0.5)
        crossing = x.min() < 0 and x.max() > 1 and not name.startswith(("controls", "states"))
        assert inside.any() or crossing, f"{name} is blank"


def test_a_random_walk_never_leaves_the_page_unlike_a_fresh_one(open_tab):
    tab, fresh, done, zoomed = open_tab(), {}, [], False
    walker = Walker(tab, seed=1)
    plan = [kind for kind, count in ACTIONS.items() for _ in range(count)]
    walker.random.shuffle(plan)
    while plan:
        kind = plan.pop()
        if (what := getattr(walker, kind + "_" * (kind == "tab"))()) is None:
            plan[:0] = [kind]  # for a view that has it
            plan += ["view"] * ("view" not in plan and set(plan) <= {"tab", "lesson", "pin"})
            continue
        done.append(f"{kind}: {what}")
        deadline = time.monotonic() + 20  # a slow server may not have answered yet
        while True:
            url, status, marks, plots = settled(tab)
            if url not in fresh:
                other = open_tab(urlsplit(url).query, status="")
                fresh[url] = settled(other)[1:]
                other.page.close()
            if (status, marks) == fresh[url][:2] or time.monotonic() > deadline:
                break
        assert status == fresh[url][0], done
        assert list(plots) == list(fresh[url][2]), f"{url} after {done}"
        # Only the theory of a problem without limits has nothing to plot, and it says so.
        assert plots or tab.page.get_by_text("need a problem with limits").is_visible(), url
        assert [name for name in marks if marks[name] != fresh[url][1][name]] == [], done
        zoomed = kind == "zoom" or (zoomed and kind in ("slider", "pin", "tab"))
        for name, plot in plots.items():
            check_axes(name, plot, fresh[url][2][name], zoomed)
    assert len(done) >= 60
