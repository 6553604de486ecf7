"""The ODE solver beside IPOPT and FATROP. Each function prints one table, in Markdown."""

from __future__ import annotations

import json
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ode_peers import Peer, Result

import workbench as wb
from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas import equations

ANSWERS = json.loads((Path(__file__).parents[1] / "tests" / "answers.json").read_text())
NAMES = [name for name, answer in ANSWERS.items() if "rtol" in answer and name != "container_crane"]
REPEATS = 3
_FATROP_SECONDS = 20  # it has no time limit of its own, and can loop
_FINEST = 3200


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], means: Sequence[int] = ()
) -> None:
    """Prints rows as they come, then the geometric mean of the columns in `means`."""

    def show(cells: Iterable[object]) -> None:
        texts = (
            f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells
        )
        print("|", " | ".join(texts), "|", flush=True)

    show(header)
    print("|---" * len(header) + "|")
    seen = []
    for row in rows:
        show(row)
        seen.append(row)
    if means:
        columns = {i: [row[i] for row in seen if isinstance(row[i], float)] for i in means}
        average = {i: f"**{np.exp(np.mean(np.log(values))):.3g}**" for i, values in columns.items()}
        show(["Geometric mean", *(average.get(i, "") for i in range(1, len(header)))])
    print()


def error(result: wb.Solution | Result, exact: float) -> str:
    return f"{abs(result.objective / exact - 1):.0e}" if result.success else "failed"


class Times(NamedTuple):
    """In ms. The first solve follows the set-up; the second starts from the same guess again."""

    setup: float
    first: float
    second: float


def ours(load: Callable[[], ODESnapshot], solver: wb.CentralPath) -> tuple[Times, wb.Solution]:
    """The set-up reads and differentiates the problem, with nothing cached."""
    equations._compiled.cache_clear()
    clock = [time.process_time()]
    problem = load()
    standard = equations.equations_of(problem)
    for part in (standard.point, standard.ends):
        _ = part.compact.expansion
    for _ in range(2):
        clock.append(time.process_time())
        solution = solver.solve(problem)
    return Times(*(1e3 * np.diff([*clock, time.process_time()])).tolist()), solution


def side_by_side(load: Callable[[], ODESnapshot], solver: wb.CentralPath, intervals: int) -> tuple:
    """Medians of alternating runs: our times, IPOPT's, and the two results."""
    times = []
    for _ in range(REPEATS):
        own, solution = ours(load, solver)
        peer = Peer(load(), intervals)
        first, result = peer.solve(), peer.solve()
        times.append([own, 1e3 * np.array([peer.seconds, first.seconds, result.seconds])])
    own, theirs = (Times(*side) for side in np.median(times, axis=0).tolist())
    return own, theirs, solution, result


_SIDE = "First solve", "Second", "Intervals", "Steps", "Error"
COMPARISON = "Problem", "Set-up", *_SIDE, "IPOPT build", *_SIDE, "Gain in all", "First", "Second"


def compared(
    name: str, load: Callable[[], ODESnapshot], exact: float, solver: wb.CentralPath, intervals: int
) -> list:
    own, theirs, solution, result = side_by_side(load, solver, intervals)
    return [
        name,
        *own, solution.intervals, solution.iterations, error(solution, exact),
        *theirs, intervals, result.iterations, error(result, exact),
        (theirs.setup + theirs.first) / (own.setup + own.first),
        theirs.first / own.first, theirs.second / own.second,
    ]  # fmt: skip


def sufficient_mesh(problem: ODESnapshot, exact: float) -> int:
    """The smallest of 25, 50, 100, … intervals on which IPOPT is within 1e-6."""
    intervals = 25
    while intervals < _FINEST:
        result = Peer(problem, intervals).solve()
        if result.success and abs(result.objective / exact - 1) <= 1e-6:
            break
        intervals *= 2
    return intervals


def example(name: str) -> Callable[[], ODESnapshot]:
    return lambda: wb.example(name).snapshot()


def fixed() -> None:
    """200 fixed intervals."""
    solver = wb.CentralPath(intervals=200, adaptive=False)
    rows = (compared(n, example(n), ANSWERS[n]["objective"], solver, 200) for n in NAMES)
    table(COMPARISON, rows, means=(13, 14, 15))


def adaptive() -> None:
    """To 1e-6, against the smallest uniform mesh on which IPOPT gets there."""

    def row(name: str) -> list:
        load, exact = example(name), ANSWERS[name]["objective"]
        return compared(name, load, exact, wb.CentralPath(), sufficient_mesh(load(), exact))

    table(COMPARISON, map(row, NAMES), means=(13, 14, 15))


def changed(problem: ODESnapshot) -> tuple[str, ODESnapshot]:
    """The problem with its first slider's constant 5% larger."""
    name = next(
        name for name, slider in problem.sliders().items() if slider.declared and slider.value
    )
    return name, problem.with_constants(**{name: 1.05 * problem.constants[name]})


def fatrop_again(name: str) -> tuple[float, int, float] | None:
    problem = example(name)()
    peer = Peer(problem, 200, "fatrop")
    first = peer.solve()
    runs = [peer.solve(changed(problem)[1], first) for _ in range(REPEATS)]
    if not runs[0].success:
        return None
    return (
        1e3 * float(np.median([run.seconds for run in runs])),
        runs[0].iterations,
        runs[0].objective,
    )


def warm() -> None:
    """A re-solve on 200 intervals after a change of 5% in one constant."""

    def row(name: str) -> list:
        solver, problem = wb.CentralPath(intervals=200, adaptive=False), example(name)()
        start, (constant, other) = solver.solve(problem), changed(problem)
        cold, times = solver.solve(other), []
        for _ in range(REPEATS):
            began = time.process_time()
            again = solver.solve(other, start=start)
            times.append(1e3 * (time.process_time() - began))
        own = [
            name,
            constant,
            cold.iterations,
            again.iterations,
            again.iterations / cold.iterations,
            float(np.median(times)),
        ]
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                peer = pool.apply_async(fatrop_again, (name,)).get(_FATROP_SECONDS)
            except multiprocessing.TimeoutError:
                peer = None
        if peer is None:
            return [*own, "failed", "", "", ""]
        return [
            *own,
            peer[0],
            peer[1],
            f"{abs(peer[2] / again.objective - 1):.0e}",
            peer[0] / own[-1],
        ]

    header = "Problem,Constant,Cold steps,Warm steps,Share,Warm solve,"
    header += "FATROP re-solve,Steps,Objectives differ by,Gain"
    table(header.split(","), map(row, NAMES), means=(4, 9))


def growth() -> None:
    """Time for each Newton step, and the peak of Python's and NumPy's memory, on fine meshes."""

    def measure(name: str, intervals: int) -> tuple[float, float]:
        solver = wb.CentralPath(intervals=intervals, adaptive=False)
        runs = [ours(example(name), solver) for _ in range(REPEATS)]
        equations._compiled.cache_clear()  # so that the peak holds the mesh's layout too
        tracemalloc.start()
        solver.solve(example(name)())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return float(
            np.median([times.first / solution.iterations for times, solution in runs])
        ), peak / 1e6

    def row(name: str) -> list:
        (small, less), (large, more) = measure(name, 1000), measure(name, 10_000)
        return [name, small, large, large / small, less, more, more / less]

    header = "Problem,Step at 1000,Step at 10000,Growth,MB at 1000,MB at 10000,Growth"
    table(
        header.split(","),
        map(row, ["vanderpol_control", "rayleigh_control", "brachistochrone", "bryson_denham"]),
    )


def mass_chain() -> ODESnapshot:
    """Fifteen masses between stiffening springs, ten of them pushed: 30 states and 10 controls."""
    masses, pushed = range(1, 16), [i for i in range(1, 16) if i % 3]
    place = ["0", *(f"x{i}" for i in masses), "0"]
    return wb.ODEProblem(
        time={"end": 10},
        states={f"x{i}": {"initial": f"sin({i})"} for i in masses}
        | {f"v{i}": {"initial": 0} for i in masses},
        controls={f"u{i}": {"min": -0.5, "max": 0.5} for i in pushed},
        definitions={
            f"s{i}": f"{place[i + 1]} - {place[i]} + 0.3*({place[i + 1]} - {place[i]})^3"
            for i in range(16)
        },
        dynamics={f"x{i}": f"v{i}" for i in masses}
        | {f"v{i}": f"s{i} - s{i - 1}" + f" + u{i}" * (i in pushed) for i in masses},
        objective={
            "running": " + ".join(
                [*(f"x{i}^2 + v{i}^2" for i in masses), *(f"0.1*u{i}^2" for i in pushed)]
            )
        },
    ).snapshot()


def large() -> None:
    """30 states and 10 controls. Errors are against IPOPT on 800 intervals."""
    exact = Peer(mass_chain(), 800).solve().objective
    cases = (
        ("fixed mesh", wb.CentralPath(intervals=100, adaptive=False), 100),
        ("to 1e-6", wb.CentralPath(), sufficient_mesh(mass_chain(), exact)),
    )
    table(COMPARISON, (compared(name, mass_chain, exact, *case) for name, *case in cases))


def controllers() -> None:
    """Newton steps of the two step controls, with default settings."""

    def row(name: str) -> list:
        solutions = [
            wb.solve(wb.example(name), controller=which) for which in ("contraction", "affine")
        ]
        return [name, *(float(s.iterations) if s.success else s.status for s in solutions)]

    table(["Problem", "contraction", "affine"], map(row, NAMES), means=(1, 2))
