"""One real `panel serve apps/` on loopback, and Chromium tabs that must stay clean."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest

ROOT = Path(__file__).parents[2]
PATIENCE = 90  # seconds; only a failing test waits that long
# The shell draws pages as Chromium does, but no window around them, and so takes less time.
_BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
# Every plot as the browser holds it: its ranges, its place on the screen, and its marks.
_PLOTS = """() => {
    const plain = v => typeof v == "object" && v ? Array.from(v, plain) : v
    const views = [...Bokeh.index.all_views()].filter(v => v.model.type == "Figure")
    return views.filter(view => view.el.isConnected && view.frame).map(({model, el, frame}) => ({
        name: model.name,
        x: [model.x_range.start, model.x_range.end],
        y: [model.y_range.start, model.y_range.end],
        log: [model.x_scale, model.y_scale].map(scale => scale.type == "LogScale"),
        frame: [frame.bbox.width, frame.bbox.height],
        box: el.getBoundingClientRect().toJSON(),
        card: el.closest(".card").getBoundingClientRect().toJSON(),
        marks: Object.fromEntries(model.renderers.map(({glyph, data_source: {data}}) => [
            glyph.type,
            Object.fromEntries(Object.entries(data).map(([k, v]) => [k, plain(v)])),
        ])),
    })).sort((a, b) => a.card.top - b.card.top || a.card.left - b.card.left)
}"""
_AS_TEXT = f"() => JSON.stringify(({_PLOTS})())"  # far quicker to pass on; NaN becomes null
# What a server logs when all is well. The last two come of a tab that closes while it is served.
_ROUTINE = re.compile(
    "Starting Bokeh|User authentication|Bokeh app running|WebSocket connection|ServerConnection"
    "|Launching server|WebSocketClosedError|Failed sending message as connection was closed"
)
_STARTED = re.compile("Starting Bokeh server with process id|Launching server")
# BokehJS may spell out a model that came in a patch, where its id would do. The server skips it.
_HARMLESS = "BokehUserWarning: reference already known"


class Tab:
    """A page of the dashboard, used as a person would use it."""

    def __init__(self, page):
        self.page = page

    def until(self, condition):
        """Wait for a true result, and return it."""
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"still waiting; the status is {self.status()!r}"
            self.page.wait_for_timeout(50)
        return result

    def status(self):
        return " ".join(self.page.get_by_role("status").all_inner_texts())

    def wait_for_status(self, text):
        self.until(lambda: text in self.status())

    def objective(self):
        """J as the status line has it, or NaN unless the problem is solved."""
        words = self.status().split()
        return float(words[3]) if words[:1] == ["solved"] else float("nan")

    def plots(self):
        """By name, in the order of the page."""
        return {plot["name"]: plot for plot in json.loads(self.page.evaluate(_AS_TEXT))}

    def plot(self, name):
        return self.until(lambda: self.plots().get(name))

    def line(self, name, label):
        """The points of the line with this label, once there is one."""

        def points():
            lines = self.plot(name)["marks"]["MultiLine"]
            found = [
                (x, y) for x, y, own in zip(*map(lines.get, ["x", "y", "label"])) if own == label
            ]
            return found and found[0]

        return self.until(points)

    def card(self, name):
        return self.page.locator(f'[data-plot="{name}"]')

    def dimmed(self):
        """Whether the plots are, as they are painted."""
        card = self.page.locator("[data-plot]").last
        return card.evaluate("card => +getComputedStyle(card).opacity") < 0.5

    def slide(self, label, *keys):
        """Press keys, such as "ArrowRight" or "End", on the slider with this label."""
        for key in keys:
            self.page.get_by_role("slider", name=label).press(key)

    def enter(self, label, text):
        """Type a slider's exact value."""
        box = self.page.get_by_role("textbox", name=f"Exact value of {label}")
        box.fill(text)
        box.press("Enter")

    def click(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def choose(self, title):
        self.page.get_by_label("Problem", exact=True).select_option(label=title)

    def drag(self, name, start, end):
        """With the mouse, between two places that are given as shares of a plot's sides."""
        box = self.plot(name)["box"]
        (a, b), (c, d) = (
            (box["left"] + x * box["width"], box["top"] + y * box["height"])
            for x, y in (start, end)
        )
        self.page.mouse.move(a, b)
        self.page.mouse.down()
        self.page.mouse.move(c, d, steps=3)
        self.page.mouse.up()

    def type_problem(self, text):
        self.page.get_by_label("Problem text").locator("textarea").focus()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(text)

    def upload(self, name, data):
        file = {"name": name, "mimeType": "text/plain", "buffer": data}
        self.page.locator("input[type=file]").set_input_files(file)


class Server:
    """`panel serve apps/`, which can be stopped and started again at the same address."""

    def __init__(self, log, command=None):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self._port = probe.getsockname()[1]
        self._log, self.url = log, f"http://127.0.0.1:{self._port}/apps"
        panel = [sys.executable, "-m", "panel", "serve", "apps/", "--allow-websocket-origin"]
        self._command = command or [*panel, f"127.0.0.1:{self._port}"]

    def start(self):
        command = [*self._command, "--address", "127.0.0.1", "--port", str(self._port)]
        with self._log.open("w") as output:
            self._process = subprocess.Popen(
                command,
                cwd=ROOT,
                env=os.environ | {"PYTHONUNBUFFERED": "1"},
                stdout=output,
                stderr=output,
            )
        deadline = time.monotonic() + PATIENCE
        while not _STARTED.search(self._log.read_text()):
            assert self._process.poll() is None and time.monotonic() < deadline, (
                self._log.read_text()
            )
            time.sleep(0.1)

    def stop(self):
        """Anything out of the routine in its log fails the test."""
        self._process.kill()
        self._process.wait()
        entries = re.split(r"^(?=\d{4}-\d\d-\d\d |\S+Warning)", self._log.read_text(), flags=re.M)
        faults = [e for e in entries if e and (not _ROUTINE.search(e) or "Warning:" in e)]
        faults = [fault for fault in faults if _HARMLESS not in fault]
        assert not faults, "".join(faults)


def _missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def chromium():
    names = os.environ.get("CHROMIUM", ""), *_BROWSERS
    path = next(filter(None, map(shutil.which, names)), None)
    return path or _missing("No Chromium was found: install it, or name it in CHROMIUM.")


# For a module only: while Playwright runs, it occupies the thread's event loop.
@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def server(chromium, tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("server") / "log")
    try:
        server.start()
        yield server
    finally:
        server.stop()


@pytest.fixture
def faults():
    """The browser's errors, warnings and outside requests. Any that is left fails the test."""
    found = []
    yield found
    assert not found


@pytest.fixture
def open_tab(browser, server, faults):
    """Opens a query in a new tab. The keyword arguments describe another device."""
    contexts = {}

    def refuse(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    def context_for(device):
        context = browser.new_context(**device)
        context.set_default_timeout(1000 * PATIENCE)
        context.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), refuse)
        context.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        return context

    def open_tab(query="", size=(1280, 720), status="solved", at=server, **device):
        if (key := repr(device)) not in contexts:
            contexts[key] = context_for(device)
        tab = Tab(contexts[key].new_page())
        tab.page.set_viewport_size({"width": size[0], "height": size[1]})
        tab.page.goto(f"{at.url}?{query}")
        tab.wait_for_status(status)
        return tab

    yield open_tab
    for context in contexts.values():
        context.close()
