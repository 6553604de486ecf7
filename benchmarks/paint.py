"""Slider to paint in a real browser: each view against a bare page with as many plots and sources.

python benchmarks/paint.py [VIEW ...]
"""

import os
import shutil
import socket
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402
import panel as pn  # noqa: E402
from bokeh.models import ColumnDataSource  # noqa: E402
from bokeh.plotting import figure  # noqa: E402
from playwright.sync_api import sync_playwright  # noqa: E402

from workbench.dashboards.page import page  # noqa: E402
from workbench.dashboards.registry import SOLVING_VIEWS, view_class  # noqa: E402

VIEWS = (*SOLVING_VIEWS, "editor")
MOVES, OPENINGS = 5, 5
OPENED = """() => [
    window.drawn,
    Bokeh.documents.flatMap(own => [...own.all_models]).filter(m => m.type == "Figure").length,
]"""
# Records when a canvas was last drawn on, which is the end of a paint whoever asked for it.
WATCH_CANVAS = """
for (const name of ["stroke", "fill", "drawImage"]) {
    const draw = CanvasRenderingContext2D.prototype[name]
    CanvasRenderingContext2D.prototype[name] = function (...args) {
        window.drawn = performance.now()
        return draw.apply(this, args)
    }
}"""
# Moves a slider by a share of its range, and waits until the page has been still for a while.
MOVE = """async ([handle, badge, share, still]) => {
    const models = Bokeh.documents.flatMap(document => [...document.all_models])
    const sources = models.filter(m => m.type == "ColumnDataSource")
    const before = sources.map(source => source.data)
    const changed = () => sources.filter((source, i) => source.data !== before[i]).length
    const solving = () => badge?.textContent == "solving"
    const slider = handle ?? models.find(model => model.type == "Slider")
    const [start, end] = handle ? [+handle.min, +handle.max] : [slider.start, slider.end]
    const step = share * (end - start)
    if (handle) handle.step = "any"
    const began = performance.now()
    slider.value = +slider.value + (slider.value - step < start ? step : -step)
    handle?.dispatchEvent(new Event("input"))
    while (!changed() || solving() || performance.now() - window.drawn < still || drawn < began) {
        if (performance.now() - began > 60000) throw new Error("the page was not redrawn")
        await new Promise(resume => setTimeout(resume, 100))
    }
    return [window.drawn - began, changed(), models.filter(m => m.type == "Figure").length]
}"""


def bare():
    """Plots with one short curve for each source, and a slider that replaces every curve."""
    plots, count = (int(pn.state.session_args[key][0]) for key in ("plots", "sources"))
    x = np.linspace(0, 1, 150)
    figures = [figure(width=310, height=195, toolbar_location=None) for _ in range(plots)]
    sources = [ColumnDataSource({"x": x, "y": x}) for _ in range(count)]
    for index, source in enumerate(sources):
        figures[index % plots].line("x", "y", source=source)
    slider = pn.widgets.FloatSlider(value=1, show_value=False)

    @pn.io.hold()
    def update(event):
        for index, source in enumerate(sources):
            source.data = {"x": x, "y": event.new * np.sin(index + 9 * event.new * x)}

    slider.param.watch(update, "value")
    return pn.Column(slider, pn.GridBox(*figures, ncols=3))


def measure(browser, url, title, share):
    """The median time in ms, the most sources that a move changed, and the number of plots."""
    tab = browser.new_page(viewport={"width": 1280, "height": 720})
    tab.add_init_script(WATCH_CANVAS)
    tab.goto(url)
    handle = badge = None
    if "/apps" in url:
        badge = tab.locator(".badge.good").element_handle()
        handle = tab.get_by_role("slider", name=title).element_handle()
    tab.wait_for_function("performance.now() - window.drawn > 700")
    moves = [tab.evaluate(MOVE, [handle, badge, share, 500]) for _ in range(MOVES)]
    tab.close()
    times, sources, plots = zip(*moves)
    return statistics.median(times), max(sources), plots[0]


def slider_labels(name):
    """Of the scrubber, and of the first constant."""
    view = view_class(name)()
    view = getattr(view, "view", view)  # the editor holds a view
    return view.scrubber.slider.label, next(iter(view.sliders.scales.values())).label


def start_server():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, __file__, "--serve", str(port)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return process, f"http://127.0.0.1:{port}"
        time.sleep(0.2)
    raise SystemExit("The server did not start.")


@contextmanager
def served():
    """A browser, and the addresses of two servers. The bare page's must not know our scripts."""
    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if chromium is None:
        raise SystemExit("No Chromium was found: install it, or name it in CHROMIUM.")
    servers, bases = zip(start_server(), start_server())
    try:
        with sync_playwright() as playwright:
            yield (
                playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"]),
                *bases,
            )
    finally:
        for server in servers:
            server.kill()
            server.wait()


def main(names=VIEWS):
    """From a slider to the last paint, in a real browser."""
    labels = {name: slider_labels(name) for name in names}
    print("| View | Slider | Sources | Paint, ms | Bare page, ms | Ratio |\n" + "|---" * 6 + "|")
    with served() as (browser, base, other):
        for name, (scrubber, label) in labels.items():
            for need, title, share in (("no solve", scrubber, 0.25), ("solve", label, 0.025)):
                ms, sources, plots = measure(browser, f"{base}/apps?view={name}", title, share)
                floor, _, _ = measure(
                    browser, f"{other}/bare?plots={plots}&sources={sources}", "", 0.1
                )
                cells = name, need, sources, f"{ms:.0f}", f"{floor:.0f}", f"{ms / floor:.1f}"
                print("|", " | ".join(map(str, cells)), "|", flush=True)


def opened(browser, url):
    """The ms from the request to the last paint, with nothing cached, and the number of plots."""
    tab = browser.new_page(viewport={"width": 1280, "height": 720})
    tab.add_init_script(WATCH_CANVAS)
    tab.goto(url)
    if "/apps" in url:
        tab.locator(".badge.good").wait_for()
    tab.wait_for_function("performance.now() - window.drawn > 700", polling=200)
    found = tab.evaluate(OPENED)
    tab.close()
    return found


def opening(names=VIEWS):
    """From the request to the last paint of a solved problem, on a server that has run before."""
    print("| View | Plots | Opening, ms | Bare page, ms | Ratio |\n" + "|---" * 5 + "|")
    with served() as (browser, base, other):
        for name in names:
            _, plots = opened(browser, url := f"{base}/apps?view={name}")
            urls = url, f"{other}/bare?plots={plots}&sources={plots}"
            times = [[opened(browser, each)[0] for each in urls] for _ in range(OPENINGS)]
            own, floor = np.median(times, axis=0)
            print(f"| {name} | {plots} | {own:.0f} | {floor:.0f} | {own / floor:.2f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        address = {"address": "127.0.0.1", "port": int(sys.argv[2])}
        origin = "{address}:{port}".format(**address)
        pn.serve({"apps": page, "bare": bare}, show=False, websocket_origin=origin, **address)
    else:
        main(sys.argv[1:] or VIEWS)
