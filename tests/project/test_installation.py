"""The package works when installed away from the checkout. Its dependencies are reused."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
PULL = """
import sys, bokeh.client, panel.models, workbench.dashboards.views.central_path
with bokeh.client.pull_session(url=sys.argv[1]) as session:
    print(ascii([getattr(model, "text", "") for model in session.document.models]))
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(params=["wheel", "git"])
def installed(request, tmp_path):
    """The folder that pip has installed the package into."""
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "workbench", source / "workbench")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if request.param == "wheel":
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        if not shutil.which("git"):
            pytest.skip("git is not found")
        settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
        for step in (["init"], ["add", "."], [*settings, "commit", "--message", "Test"]):
            run("git", *step, cwd=source)
        requirement = f"git+{source.as_uri()}"
    run(*PIP, "install", *OFFLINE, "--target", target, requirement)
    return target


@pytest.mark.slow
def test_solve_and_serve(installed, tmp_path):
    def content(package):
        files = (path for path in package.rglob("*.*") if "__pycache__" not in path.parts)
        return {path.relative_to(package) for path in files}

    # An editable installation would otherwise stand in for a file that the package lacks.
    assert content(installed / "workbench") == content(tmp_path / "source" / "workbench")
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}
    origin = run(sys.executable, "-c", "import workbench; print(workbench.__file__)", **away)
    assert Path(origin.strip()).is_relative_to(installed)

    command = installed / "bin" / "workbench"
    report = json.loads(run(command, "solve", "bryson_denham", "--json", **away))
    assert report["objective"] == pytest.approx(4, rel=5e-6)

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([command, "serve", "--port", str(port)], **away) as server:
        try:
            assert "Optimal control workbench" in page(server, port)
            # The page's content comes over its socket.
            shown = run(sys.executable, "-c", PULL, f"http://127.0.0.1:{port}/apps")
            assert "Van der Pol" in shown
        finally:
            server.terminate()


def page(server, port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(600):
        assert server.poll() is None, "the server has stopped"
        try:
            return opener.open(f"http://127.0.0.1:{port}/", timeout=60).read().decode()
        except urllib.error.URLError as error:
            if not isinstance(error.reason, ConnectionRefusedError):
                raise
            time.sleep(0.1)
    pytest.fail("the server did not start")
