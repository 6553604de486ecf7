"""Phases, algebraic equations and fits: beside IPOPT, and as they grow."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ode import COMPARISON, REPEATS, compared, ours, sufficient_mesh, table
from scipy.integrate import solve_ivp

import workbench as wb
from workbench.model.ode.snapshot import ODESnapshot

PROBLEMS = Path(__file__).parents[1] / "tests" / "ode" / "phases" / "problems"


def reference() -> None:
    """To 1e-6, against the smallest even mesh in each segment on which IPOPT gets there."""

    def row(name: str, exact: float) -> list:
        def load() -> ODESnapshot:
            return wb.load(PROBLEMS / f"{name}.toml").snapshot()

        return compared(name, load, exact, wb.CentralPath(), sufficient_mesh(load(), exact))

    answers = json.loads((PROBLEMS / "answers.json").read_text(encoding="utf-8"))
    table(COMPARISON, (row(n, a["objective"]) for n, a in answers.items()), means=(13, 14, 15))


def layers(count: int) -> ODESnapshot:
    """The quickest way through layers, each with a speed of its own."""
    return wb.ODEProblem(
        states={"x": {"initial": 0, "final": 0.7 * count}, "y": {"initial": 0}},
        controls={"heading": {"min": -1.5, "max": 1.5}},
        dynamics={"x": "speed*sin(heading)", "y": "speed*cos(heading)"},
        objective={"terminal": "tf"},
        phases={
            f"layer{i}": {
                "duration": {"guess": 1},
                "definitions": {"speed": 1 + 0.4 * np.sin(i)},
                "states": {"y": {"final": i + 1}},
            }
            for i in range(count)
        },
    ).snapshot()


def gates(count: int) -> ODESnapshot:
    """The quickest slalom with a limit on the acceleration. Each turn needs a mesh of its own."""
    return wb.ODEProblem(
        states={"r": {"size": 2, "initial": 0}, "v": {"size": 2, "initial": 0, "final": 0}},
        controls={"a": {"size": 2}},
        dynamics={"r": "v", "v": "a - 0.1*v"},
        objective={"terminal": "tf"},
        constraints={"path": ["a @ a <= 4"]},
        phases={
            f"gate{i}": {"duration": {}, "states": {"r": {"final": [3 * i + 3, 2 * np.sin(2 * i)]}}}
            for i in range(count)
        },
    ).snapshot()


def predators(count: int) -> Callable[[], ODESnapshot]:
    """Four rates and two initial values, from noisy readings of both populations."""
    t = np.linspace(0, 20, count)

    def rates(_: float, y: np.ndarray) -> list[float]:
        return [y[0] * (0.55 - 0.028 * y[1]), y[1] * (0.024 * y[0] - 0.8)]

    seen = solve_ivp(rates, (0, 20), [30, 4], t_eval=t, rtol=1e-9).y
    seen += np.random.default_rng(0).normal(0, 2, seen.shape)
    return lambda: wb.ODEProblem(
        time={"end": 20},
        parameters={name: {"min": 0} for name in "abcd"},
        states={"x": {}, "y": {}},
        dynamics={"x": "x*(a - b*y)", "y": "y*(d*x - c)"},
        measurements={n: {"model": n, "t": t, "value": y, "sigma": 2} for n, y in zip("xy", seen)},
    ).snapshot()


def scaling() -> None:
    """From the text to the answer, with ten times the phases or readings."""

    def measure(load: Callable[[], ODESnapshot]) -> tuple[float, int]:
        runs = [ours(load, wb.CentralPath()) for _ in range(REPEATS)]
        assert runs[0][1].success
        return float(np.median([own.setup + own.first for own, _ in runs])), runs[0][1].intervals

    cases = {
        "3 and 30 layers": (lambda: layers(3), lambda: layers(30)),
        "3 and 30 gates": (lambda: gates(3), lambda: gates(30)),
        "100 and 1,000 readings": (predators(100), predators(1000)),
    }
    found = ((name, measure(few), measure(many)) for name, (few, many) in cases.items())
    rows = ([name, *few, *many, many[0] / few[0]] for name, few, many in found)
    table(["Problem", "Small", "Intervals", "Large", "Intervals", "Growth"], rows)
