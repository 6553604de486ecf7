"""A notebook of the course, live in a real JupyterLab on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
PATIENCE = 120  # seconds; only a failing test waits that long
# The title of the live figure, and the largest force that it draws.
FIGURE = """() => {
    const models = (window.Bokeh?.documents ?? []).flatMap(document => [...document.all_models])
    const plot = models.find(model => model.title?.text?.startsWith("Effort"))
    return plot && [plot.title.text, Math.max(...plot.renderers.at(-1).data_source.data.value)]
}"""


@pytest.fixture
def lab(chromium, tmp_path):
    """The address of the first notebook, in a JupyterLab that leaves the user's own alone."""
    shutil.copytree(NOTEBOOKS, tmp_path / "course")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token, log = secrets.token_hex(16), tmp_path / "log"
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *(f"--port={port}", f"--IdentityProvider.token={token}", "--expose-app-in-browser"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    settings = os.environ | {name: str(tmp_path / name) for name in folders}
    with log.open("w") as output:
        process = subprocess.Popen(
            command, cwd=tmp_path / "course", env=settings, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}/lab/tree/1_first_problem.ipynb?token={token}"
    finally:
        process.terminate()  # which also ends its kernels
        process.wait(PATIENCE)


def test_a_slider_in_a_notebook_moves_its_plot(browser, lab):
    page, outside = browser.new_page(viewport={"width": 1300, "height": 2400}), []
    page.set_default_timeout(1000 * PATIENCE)

    def refuse(route):
        outside.append(route.request.url)
        route.abort()

    page.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), refuse)
    page.goto(lab)
    session = "window.jupyterapp?.shell.currentWidget?.sessionContext"
    page.wait_for_function(f"{session}?.session?.kernel?.status == 'idle'")
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
    slider = page.get_by_role("slider").first
    slider.scroll_into_view_if_needed()

    # Without the limit the force starts at 6/T², and the effort is 6/T³.
    title, force = page.wait_for_function(FIGURE).json_value()
    assert title == "Effort 0.3840" and force == pytest.approx(6 / 2.5**2, abs=1e-3)
    slider.press("ArrowRight")
    page.wait_for_function(f"({FIGURE})()?.[0] == 'Effort 0.2222' && ({FIGURE})()[1] < 0.9")
    assert page.evaluate(FIGURE)[1] == pytest.approx(6 / 3**2, abs=1e-3)
    # The page is cut off from the internet. Panel still asks for some style sheets that it has.
    assert [url for url in outside if not urlsplit(url).path.endswith(".css")] == []
    # A later cell has set T = 3, while the dashboard's output was still being built.
    page.get_by_role("status").filter(has_text="solved J = 0.222222").wait_for()
    page.locator('[data-plot="controls"] canvas').first.wait_for(state="attached")
    page.locator(".words math").wait_for()
    page.close()
