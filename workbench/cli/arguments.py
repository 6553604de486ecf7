"""The command line's grammar."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.methods import METHODS
from workbench.model import limits
from workbench.model.constants import number

_WORDS = {"true": True, "false": False, "none": None}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}. See `{self.prog} --help`.")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="workbench", description="Solve and explore optimal control problems.")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    solve = command("solve", "Solve one problem.")
    _add_problem(
        solve, "a run (.npz), a figure (.svg, .pdf, .png), or .csv, .html, .json, .vtk, .vtu"
    )
    solve.add_argument("--start", metavar="FILE", help="a saved run to start from")
    solve.add_argument(
        "--show-data", action="store_true", help="first list each table's columns, rows and range"
    )

    sweep = command("sweep", "Solve over a grid of constants or settings, or from many guesses.")
    _add_problem(sweep, "the table (.csv, .json), or a report with its plot (.html)")
    add, study = sweep.add_argument, sweep.add_mutually_exclusive_group(required=True).add_argument
    study(
        "--vary",
        action="append",
        metavar="NAME=VALUES",
        help="a constant or setting, with values 1,2,5 or FROM:TO:COUNT or FROM:TO:COUNT:log",
    )
    study("--starts", type=int, metavar="N", help="solve from N guesses, and list the optima")
    add("--seed", type=int, metavar="N", help="of the random guesses (default 0)")
    add("--chain", type=int, metavar="N", help="points in a run of warm starts (default 10)")
    add("--folder", metavar="FOLDER", help="keep results here as they arrive, and resume from it")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")

    examples = command("examples", "List the gallery, or print one of its problem files.")
    examples.add_argument("name", nargs="?")

    add = command("serve", "Start the dashboard.").add_argument
    add("--address", default="127.0.0.1", help="where to listen (default: this machine only)")
    add("--port", type=int, default=5006, help="default 5006")
    add("--show", action="store_true", help="open a browser")
    add("--tour", metavar="FILE", help="a tour of your own, in place of the guided one")
    return top


def _add_problem(command: argparse.ArgumentParser, outputs: str) -> None:
    add = command.add_argument
    add("problem", metavar="FILE_OR_EXAMPLE")
    add("--method", choices=METHODS, help="default: central-path, or semismooth if elliptic")
    add("--tol", type=float, metavar="T", help="the tolerance")
    add("--intervals", type=int, metavar="N", help="intervals of the first time mesh")
    add("--fixed-mesh", action="store_true", help="keep that mesh")
    add("--sigma", type=float, metavar="S", help="the factor by which μ falls in a step")
    add("--mesh", type=int, metavar="N", help="cells along a side of an elliptic domain")
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}
    add("--set", **repeated, help="a constant of the problem")
    add("--option", **repeated, help="any other setting of the solver, such as max_seconds=60")
    add("--out", metavar="FILE", help=f"write {outputs}")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--quiet", action="store_true", help="show no progress")


def assignments(items: Sequence[str], option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        if not (name and value):
            raise ProblemError(f"Expected NAME=VALUE, not {shown(item)}.", option)
        if name in found:
            raise ProblemError(f"{name} is given twice.", option)
        found[name] = value
    return found


def typed(text: str, place: str) -> Any:
    """A setting's value: true, false, none, a word, or a number such as 25 or 1/3."""
    text = text.strip()
    if re.fullmatch(r"[A-Za-z][\w-]*", text) and text != "pi":
        return _WORDS.get(text.lower(), text)
    value = number(text, place)
    return int(value) if text.isdigit() else value


def axis(text: str, place: str) -> list[Any]:
    """The values of --vary."""
    if ":" not in text:
        return [typed(item, place) for item in text.split(",")]
    parts = text.removesuffix(":log").split(":")
    if len(parts) != 3:
        raise ProblemError("A range is FROM:TO:COUNT or FROM:TO:COUNT:log.", place)
    first, last, count = (number(part, place) for part in parts)
    if not (count.is_integer() and 2 <= count <= limits.SWEEP_POINTS):
        raise ProblemError(f"COUNT is a whole number from 2 to {limits.SWEEP_POINTS:,}.", place)
    if text.endswith(":log") and first * last <= 0:
        raise ProblemError("A logarithmic range cannot hold 0.", place)
    values = (np.geomspace if text.endswith(":log") else np.linspace)(first, last, int(count))
    if first * last < 0:
        values[np.abs(values) < 1e-14 * abs(last - first)] = 0.0
    # Rounded, so that 0.3 is not 0.30000000000000004 and 100 intervals are not 99.99999999999997.
    return [float(f"{value:.14g}") for value in values]
