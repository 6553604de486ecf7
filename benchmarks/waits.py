"""Where people wait: hard problems, many states, long data and solids, beside the first release.

Each solve has a process of its own. The first release is taken from this repository's history.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from ode import table

import workbench as wb
from workbench.model.files import example_text

ROOT, RELEASE = Path(__file__).parents[1], "19961f7"
_WORKER = """
import json, resource, sys, time
import scipy.linalg, skfem, workbench as wb
text, settings = json.load(sys.stdin)
wb.solve(wb.example("hager_lq"))  # so that imports are not counted
began = time.process_time()
try:
    solution = wb.solve(wb.loads(text), **settings)
    found = [str(solution.status), solution.iterations]
except wb.ProblemError:
    found = ["refused", 0]
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
print(json.dumps([*found, time.process_time() - began, megabytes]))
"""


def rod(cells: int) -> str:
    """Heated at one end, with a limit on every cell's temperature."""
    T = ["u", *(f"T{i}" for i in range(cells)), f"T{cells - 1}"]
    misses = " + ".join(f"({name} - 0.5)^2" for name in T[1:-1])
    return wb.ODEProblem(
        time={"end": 2},
        states={name: {"initial": 0, "max": 0.9} for name in T[1:-1]},
        controls={"u": {"min": 0, "max": 1.5}},
        dynamics={
            b: f"{cells**2 / 10}*({a} - 2*{b} + {c}) - {b}^3" for a, b, c in zip(T, T[1:], T[2:])
        },
        objective={"running": f"0.001*u^2 + ({misses})/{cells}"},
    ).to_toml()


def battery(hours: int) -> str:
    """It trades on noisy prices with a daily cycle."""
    t = np.arange(hours)
    price = (
        50 - 15 * np.cos(2 * np.pi * (t - 3) / 24) + np.random.default_rng(0).normal(0, 5, hours)
    )
    return wb.ODEProblem(
        tables={"price": {"x": t.tolist(), "y": price.round(2).tolist()}},
        time={"end": hours - 1},
        states={"stored": {"initial": 0, "min": 0, "max": 366}},
        controls={"fill": {"min": 0, "max": 50}, "drain": {"min": 0, "max": 37}},
        dynamics={"stored": "0.85*fill - drain"},
        objective={"sense": "maximize", "running": "price(t)*(drain - fill)"},
    ).to_toml()


def solid(operator: dict, target: list[str]) -> str:
    return wb.EllipticProblem(alpha=1e-3, domain="cube", operator=operator, target=target).to_toml()


@contextmanager
def _released() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "workbench"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield folder


def _solved(folder: str | Path, text: str, settings: dict) -> list:
    command, given = [sys.executable, "-c", _WORKER], json.dumps([text, settings])
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(
        subprocess.check_output(command, input=given, text=True, cwd=folder, env=environment)
    )


def _compare(cases: dict[str, tuple[str, dict]]) -> None:
    with _released() as folder:

        def row(name: str) -> list:
            own, old = (_solved(where, *cases[name]) for where in (ROOT, folder))
            return [name, *own, *old, old[2] / own[2] if old[0] == "solved" else ""]

        side = "Steps", "Seconds", "MB"
        table(["Problem", "Status", *side, RELEASE, *side, "Gain"], map(row, cases))


def odes() -> None:
    """From the text to the answer, in seconds."""
    texts = {
        path.stem: path.read_text() for path in sorted(ROOT.glob("benchmarks/problems/*.toml"))
    }
    texts |= {f"rod of {cells} cells": rod(cells) for cells in (25, 100)}
    texts |= {f"battery for {hours} hours": battery(hours) for hours in (876, 8760)}
    _compare({name: (text, {}) for name, text in texts.items()})


def elements() -> None:
    """From the text to the answer, in seconds."""
    plate = example_text("lame_active").replace("unit_ball = true", "")
    diffusion = solid({"type": "general", "diffusion": "1 + x*y"}, ["0.1*(x + sin(5*y)*z)"])
    lame = solid({"type": "lame", "nu": 1, "lambda": 2}, ["0.5 - y", "x - 0.5", "0.5*z"])
    cases = {"lame_active": (plate, [128]), "diffusion in a cube": (diffusion, [32, 48, 64])}
    cases["Lamé in a cube"] = lame, [11, 16, 24]
    _compare(
        {
            f"{name}, mesh {n}": (text, {"mesh": n})
            for name, (text, meshes) in cases.items()
            for n in meshes
        }
    )
