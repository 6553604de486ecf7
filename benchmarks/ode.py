"""The ODE solver beside IPOPT and FATROP. Each function prints one table, in Markdown."""

from __future__ import annotations

import json
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from ode_peers import Peer

import workbench as wb
from workbench.model.ode_spec import ODESnapshot
from workbench.ode import equations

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


def error(name: str, objective: float, success: bool) -> str:
    return f"{abs(objective / ANSWERS[name]['objective'] - 1):.0e}" if success else "failed"


def ours(
    load: Callable[[], ODESnapshot], solver: wb.CentralPath
) -> tuple[float, float, wb.Solution]:
    """Set-up (reading and differentiating) and solve, in ms, with nothing cached."""
    equations._compiled.cache_clear()
    began = time.process_time()
    problem = load()
    equations.equations_of(problem)
    built = time.process_time()
    solution = solver.solve(problem)
    return 1e3 * (built - began), 1e3 * (time.process_time() - built), solution


def side_by_side(load: Callable[[], ODESnapshot], solver: wb.CentralPath, intervals: int) -> tuple:
    """Medians of alternating runs: our set-up and solve, IPOPT's, and the two results."""
    times = []
    for _ in range(REPEATS):
        *own, solution = ours(load, solver)
        peer = Peer(load(), intervals)
        result = peer.solve()
        times.append([*own, 1e3 * peer.seconds, 1e3 * result.seconds])
    return *np.median(times, axis=0).tolist(), solution, result


def example(name: str) -> Callable[[], ODESnapshot]:
    return lambda: wb.example(name).snapshot()


def fixed() -> None:
    """200 fixed intervals."""

    def row(name: str) -> list:
        solver = wb.CentralPath(intervals=200, adaptive=False)
        setup, solve, build, theirs, solution, result = side_by_side(example(name), solver, 200)
        return [
            name, setup, solve, solution.iterations,
            error(name, solution.objective, solution.success),
            build, theirs, result.iterations, error(name, result.objective, result.success),
            (build + theirs) / (setup + solve), theirs / solve,
        ]  # fmt: skip

    header = "Problem,Set-up,Solve,Steps,Error,IPOPT build,IPOPT solve,Steps,Error,"
    header += "Gain in all,Gain in solve"
    table(header.split(","), map(row, NAMES), means=(9, 10))


def adaptive() -> None:
    """To 1e-6, against the smallest uniform mesh on which IPOPT gets there."""

    def row(name: str) -> list:
        intervals, answer = 25, ANSWERS[name]
        while intervals < _FINEST:
            result = Peer(example(name)(), intervals).solve()
            if result.success and abs(result.objective / answer["objective"] - 1) <= 1e-6:
                break
            intervals *= 2
        setup, solve, build, theirs, solution, result = side_by_side(
            example(name), wb.CentralPath(), intervals
        )
        return [
            name, setup, solve, solution.intervals,
            error(name, solution.objective, solution.success),
            build, theirs, intervals, error(name, result.objective, result.success),
            (build + theirs) / (setup + solve),
        ]  # fmt: skip

    header = "Problem,Set-up,Solve,Intervals,Error,IPOPT build,IPOPT solve,"
    header += "Intervals,Error,Gain in all"
    table(header.split(","), map(row, NAMES), means=(9,))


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
        tracemalloc.start()
        solver.solve(example(name)())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return float(
            np.median([solve / solution.iterations for _, solve, solution in runs])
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
    """30 states and 10 controls on 100 intervals."""
    setup, solve, build, theirs, solution, result = side_by_side(
        mass_chain, wb.CentralPath(intervals=100, adaptive=False), 100
    )
    row = [
        setup,
        solve,
        solution.iterations,
        build,
        theirs,
        result.iterations,
        f"{abs(solution.objective / result.objective - 1):.0e}",
    ]
    header = "Set-up,Solve,Steps,IPOPT build,IPOPT solve,Steps,Objectives differ by,"
    header += "Gain in all,Gain in solve"
    table(header.split(","), [[*row, (build + theirs) / (setup + solve), theirs / solve]])


def controllers() -> None:
    """Newton steps of the two step controls, with default settings."""

    def row(name: str) -> list:
        solutions = [
            wb.solve(wb.example(name), controller=which) for which in ("contraction", "affine")
        ]
        return [name, *(float(s.iterations) if s.success else s.status for s in solutions)]

    table(["Problem", "contraction", "affine"], map(row, NAMES), means=(1, 2))
