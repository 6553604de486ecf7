"""Semismooth Newton beside Clarabel, and its growth with the mesh, in CPU seconds on one thread.

python benchmarks/elliptic.py [--repeats N]
"""

import argparse
import multiprocessing
import os
import resource
import time
from functools import partial
from pathlib import Path
from statistics import median


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


# Beside the gallery: the sections of a problem, and the same for `quadratic_program`.
BOX = {"min": -30, "max": 30}
FIRST_COURSE = {
    "box": ({"control": BOX}, {"box": (-30, 30)}),
    "L1 and box": ({"control": BOX, "sparsity": 2e-3}, {"box": (-30, 30), "sparsity": 2e-3}),
    "state bound": ({"control": {"max": "inf"}, "state": {"max": 0.3}}, {"ceiling": 0.3}),
}


def problem_of(name):
    import workbench as wb

    if name not in FIRST_COURSE:
        return wb.example(name)
    target = "sin(2*pi*x)*sin(pi*y)*exp(x)"
    return wb.EllipticProblem(alpha=1e-4, target=target, **FIRST_COURSE[name][0])


def workbench_row(name, n, repeats):
    import workbench as wb

    problem, solver, times = problem_of(name), wb.SemismoothNewton(mesh=n), []
    for _ in range(repeats):
        run, setup = timed(solver.iterate, problem)
        solution, seconds = timed(run.finish)
        times.append((setup, seconds))
        row = {"steps": solution.iterations, "status": solution.status, "cost": solution.objective}
        del run, solution
    return row | _costs(times)


def clarabel_row(name, n, repeats):
    from elliptic_peer import cone_program, quadratic_program

    from workbench.elliptic.discretisation.building import discretised
    from workbench.elliptic.discretisation.meshing import Resolution

    problem, times = problem_of(name).snapshot(), []
    data = discretised(problem, Resolution(n))
    target = data.target.reshape(-1, n + 1, n + 1)
    program = partial(cone_program, target, problem.alpha, *problem.ellipsoid(), data.shares)
    if name in FIRST_COURSE:
        program = partial(quadratic_program, target[0], problem.alpha, **FIRST_COURSE[name][1])
    for _ in range(repeats):
        (solver, read), setup = timed(program)
        result, seconds = timed(solver.solve)
        times.append((setup, seconds))
    row = {"steps": result.iterations, "status": str(result.status), "cost": read(result)[0]}
    return row | _costs(times)


def optimum(name, n):
    """The discrete optimum, which a duality gap at the level of rounding certifies."""
    import workbench as wb

    return wb.solve(problem_of(name), mesh=n, tol=1e-12).objective


def _costs(times):
    setup, solve = map(median, zip(*times))
    return {"setup": setup, "solve": solve, "peak": _peak_bytes() / 1e6}


def _peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the peak of the parent process
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(function, *arguments):
    """Call in a fresh process, which has one thread and a peak memory of its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def show(name, n, solver, row, exact):
    print(
        f"| {name} | {n} | {solver} | {row['status']} | {row['steps']} | {row['setup']:.4f} "
        f"| {row['solve']:.4f} | {abs(row['cost'] / exact - 1):.0e} | {row['peak']:.0f} |",
        flush=True,
    )


def main(repeats=3):
    """Semismooth Newton beside Clarabel. Times are in seconds here."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print("| Problem | Mesh | Solver | Status | Steps | Set-up, s | Solve, s | Cost error | MB |")
    print("|---" * 9 + "|")
    ratios, totals = [], {}
    for name in ("laplace_ball", "laplace_ellipse", "laplace_region", *FIRST_COURSE):
        exact = apart(optimum, name, 128)
        ours = apart(workbench_row, name, 128, 3 * repeats)
        peer = apart(clarabel_row, name, 128, repeats)
        show(name, 128, "workbench", ours, exact)
        show(name, 128, "Clarabel", peer, exact)
        whole = (peer["setup"] + peer["solve"]) / (ours["setup"] + ours["solve"])
        ratios.append(f"{name}: {peer['solve'] / ours['solve']:.0f}× ({whole:.0f}× with set-up)")
    for name, n in (("laplace_ball", 512), ("laplace_ball", 1024), ("laplace_cube", 64)):
        row = apart(workbench_row, name, n, repeats)
        show(name, n, "workbench", row, apart(optimum, name, n))
        totals[n] = row["setup"] + row["solve"]
    print("\nClarabel's time over the workbench's:", *ratios, sep="\n  ")
    print(f"From 512² to 1024², time grows {totals[1024] / totals[512]:.1f}×.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    main(parser.parse_args().repeats)
