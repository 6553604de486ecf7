"""What each subcommand does. Each returns the exit status."""

from __future__ import annotations

import io
import os
import sys
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any

import workbench as wb
from workbench.cli.arguments import assignments, axis, typed
from workbench.display import as_json, printable
from workbench.errors import ProblemError, shown, suggestion
from workbench.methods import configured, solver_class
from workbench.model.files import example_text
from workbench.solving import Solver
from workbench.storage.exports import SUFFIXES, suffix_of


def solve(options: Namespace) -> int:
    problem = _problem(options)
    solver = _solver(options, problem.kind)
    _check_target(options.out, SUFFIXES[problem.kind])
    start = wb.load_solution(options.start) if options.start else None
    if start is not None and start.problem.kind != problem.kind:
        raise ProblemError("The saved run solves another kind of problem.", "--start")
    for table in problem.tables if options.show_data else ():
        print(printable(f"Table {table.name}: {table.summary}"), file=sys.stderr)
    for own in (
        problem.structure.measurements if options.show_data and problem.kind == "ode" else ()
    ):
        print(printable(f"Measurement {own.name}: {own.summary}"), file=sys.stderr)
    run = solver.iterate(problem, start)
    for iterate in run:
        if not options.quiet:
            print(repr(iterate).strip("<>").partition(" ")[2], file=sys.stderr)
    solution = run.finish()
    for warning in () if solution.success else problem.warnings:  # a success lists them itself
        print(printable(f"workbench: {warning}"), file=sys.stderr)
    print(as_json(solution.report()) if options.json else solution)
    return _finish(solution, options.out, solution.success)


def sweep(options: Namespace) -> int:
    from workbench.studies.sweeps.result import SWEEP_SUFFIXES

    problem = _problem(options)
    _check_target(options.out, SWEEP_SUFFIXES)
    shared = {
        "solver": _solver(options, problem.kind),
        "folder": options.folder,
        "workers": options.workers,
        "client": options.scheduler,
        "progress": not options.quiet,
    }
    own, other = ("chain", "seed") if options.vary else ("seed", "chain")
    if getattr(options, other) is not None:
        raise ProblemError(f"--{other} does not go with --{'vary' if options.vary else 'starts'}.")
    if getattr(options, own) is not None:
        shared[own] = getattr(options, own)
    if options.vary:
        given = assignments(options.vary, "--vary")
        grid = {name: axis(text, f"--vary {name}") for name, text in given.items()}
        result = wb.sweep(problem, grid, **shared)
    else:
        result = wb.multistart(problem, options.starts, **shared)
    print(as_json(result.report()) if options.json else result)
    return _finish(result, options.out, result.success)


def examples(options: Namespace) -> int:
    if options.name:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # as problem files are, whatever the console's
        print(example_text(options.name), end="")
        return 0
    width = max(map(len, wb.examples()))
    for name in wb.examples():
        problem = wb.example(name)
        print(f"{name:<{width}}  {problem.kind:<8}  {problem.title}")
    return 0


def serve(options: Namespace) -> int:
    if not 0 <= options.port <= 65_535:
        raise ProblemError("A port is a number from 0 to 65535.", "--port")
    from workbench import dashboards

    try:
        dashboards.serve(options.address, options.port, options.show, options.tour)
    except OSError as error:
        raise ProblemError(
            f"Cannot listen on {options.address}:{options.port}: {error.strerror or error}. "
            "Choose another --port or --address."
        ) from None
    return 0


COMMANDS = {command.__name__: command for command in (solve, sweep, examples, serve)}


def _problem(options: Namespace) -> Any:
    name = options.problem
    if name in wb.examples() and not os.path.isfile(name):
        problem = wb.example(name)
    elif os.path.exists(name):
        problem = wb.load(name)
    else:
        hint = suggestion(name, wb.examples()) or " `workbench examples` lists the examples."
        raise ProblemError(f"There is no file or example {shown(name, 200)}.{hint}")
    return problem.snapshot().with_constants(**assignments(options.set, "--set"))


def _solver(options: Namespace, kind: str) -> Solver:
    cls = solver_class(kind, options.method)
    given = assignments(options.option, "--option")
    settings = {name: typed(text, f"--option {name}") for name, text in given.items()}
    flags = {name: getattr(options, name) for name in ("tol", "intervals", "sigma", "mesh")}
    if options.fixed_mesh and "adaptive" in cls.param:  # the other methods always keep their mesh
        flags["adaptive"] = False
    flags = {name: value for name, value in flags.items() if value is not None}
    for name in flags.keys() & settings.keys():
        raise ProblemError(f"{name} is given twice.", "--option")
    return configured(cls, settings | flags)


def _check_target(path: str | None, suffixes: Collection[str]) -> None:
    """Refuse an output that cannot be written, before the work that it should hold."""
    if path is not None:
        suffix_of(path, suffixes)
        if not os.path.isdir(folder := Path(path).parent):
            raise ProblemError(f"There is no folder {shown(str(folder), 200)}.", "--out")


def _finish(result: Any, path: str | None, success: bool) -> int:
    try:
        if path is not None:
            result.save(path)
    except (OSError, ProblemError) as error:
        # Not left to `main`, which would print a second JSON object after the result.
        print(printable(f"workbench: {error}"), file=sys.stderr)
        return 2
    return 0 if success else 1
