"""One real `panel serve apps/` on loopback, and Chromium tabs that must stay clean."""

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
_SOURCE = """name => {
    // The newest of that name: models that left the page are dropped only some time later.
    const data = [...Bokeh.documents[0].all_models].findLast(model => model.name == name)?.data
    const plain = v => typeof v == "object" ? Array.from(v, plain) : v
    return data && Object.fromEntries(Object.entries(data).map(([k, v]) => [k, plain(v)]))
}"""

_LINES = """name => {
    const models = [...Bokeh.documents[0].all_models]
    const {glyph, data_source} = models.findLast(model => model.data_source?.name == name)
    const cut = ({expr}) => expr.v_compute(data_source).map(points => Array.from(points))
    return [data_source.data.label, cut(glyph.xs), cut(glyph.ys)]
}"""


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

    def source(self, name):
        """The columns of a Bokeh data source, as the browser holds them."""
        return self.until(lambda: self.page.evaluate(_SOURCE, name))

    def line(self, chart, label):
        """The points of a line, as its glyph gets them."""
        name = f"{chart}.line"
        self.source(name)
        labels, xs, ys = self.page.evaluate(_LINES, name)
        return xs[labels.index(label)], ys[labels.index(label)]

    def slide(self, label, *keys):
        """Press keys, such as "ArrowRight" or "End", on the slider with this label."""
        slider = self.page.locator(".bk-input-group").filter(has_text=label)
        for key in keys:
            slider.get_by_role("slider").press(key)

    def click(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()


def _missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def chromium():
    names = os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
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
    """The address of the dashboard."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    log = tmp_path_factory.mktemp("server") / "log"
    command = [sys.executable, "-m", "panel", "serve", "apps/", "--address", "127.0.0.1"]
    command += ["--port", str(port), "--allow-websocket-origin", f"127.0.0.1:{port}"]
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=ROOT, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE
        while "Starting Bokeh server with process id" not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}/apps"
    finally:
        process.kill()
        process.wait()
    entries = re.split(r"^(?=\d{4}-\d\d-\d\d )", log.read_text(), flags=re.MULTILINE)
    # Tornado reports a message that was under way when its tab closed. That is no fault.
    faults = [e for e in entries if "Traceback" in e and "WebSocketClosedError" not in e]
    assert not faults, "".join(faults)


@pytest.fixture
def open_tab(browser, server):
    """Opens a query in a new tab. A console error or an outside request fails the test."""
    context = browser.new_context()
    context.set_default_timeout(1000 * PATIENCE)
    faults = []

    def refuse(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    context.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), refuse)
    context.on("console", lambda message: message.type == "error" and faults.append(message.text))
    context.on("weberror", lambda error: faults.append(str(error.error)))

    def open_tab(query="", size=(1280, 720), status="solved"):
        tab = Tab(context.new_page())
        tab.page.set_viewport_size({"width": size[0], "height": size[1]})
        tab.page.goto(f"{server}?{query}")
        tab.wait_for_status(status)
        return tab

    yield open_tab
    context.close()
    assert not faults
