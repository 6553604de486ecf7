"""Solves over a grid of constants and solver settings."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown, suggestion
from workbench.methods import configured, solver_class
from workbench.model import fields, limits
from workbench.model.constants import number
from workbench.model.snapshot import Snapshot
from workbench.solving import Solver
from workbench.studies.sweeps.plan import SETTING, Plan, whole
from workbench.studies.sweeps.result import Sweep
from workbench.studies.sweeps.runner import run


def sweep(
    problem: Any,
    grid: Mapping[str, Iterable[Any]],
    solver: Solver | None = None,
    *,
    chain: int = 10,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Sweep:
    """Solve at every combination of the values in `grid`.

    A key of `grid` is a constant, or else a setting of the solver; "solver.NAME" is always the
    setting. Up to `chain` neighbouring points are solved in turn, each from the solution before.
    The chains do not depend on the number of workers, and so neither does the table.

    With a `folder`, results are kept there as they arrive, and the same call resumes the sweep.
    It runs on `workers` local processes (1: in this one), or on the dask.distributed `client`,
    which may be a scheduler's address.
    """
    problem = problem.snapshot()
    solver = checked_solver(problem, solver)
    if not fields.section(grid, "grid"):
        raise ProblemError('Give values to sweep, as in {"alpha": [0.1, 1, 10]}.', "grid")
    axes: dict[str, list[Any]] = {}
    for name, given in grid.items():
        with at(str(name)):
            key, values = _axis(problem, solver, str(name), given)
            if key in axes:
                raise ProblemError("It is given twice.")
        axes[key] = values
    shape = [len(values) for values in axes.values()]
    fields.at_most(math.prod(shape), limits.SWEEP_POINTS, "points", "grid")
    order, length = _snake(shape), whole(chain, "chain")
    plan = Plan(
        problem=problem,
        solver=type(solver),
        settings=solver.settings(),
        points=[dict(zip(axes, values)) for values in itertools.product(*axes.values())],
        chains=[order[first : first + length] for first in range(0, len(order), length)],
    )
    return Sweep(plan, run(plan, folder, workers, client, progress))


def checked_solver(problem: Snapshot, solver: Solver | None) -> Solver:
    if solver is None:
        return solver_class(problem.kind)()
    if not isinstance(solver, Solver):
        raise TypeError(f"expected a solver such as CentralPath(), not {shown(solver)}")
    solver_class(problem.kind, solver.method)
    return solver


def _axis(problem: Snapshot, solver: Solver, name: str, given: Any) -> tuple[str, list[Any]]:
    """The axis's key in the plan, and its checked values."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ProblemError(f"Expected a list of values, not {shown(given)}.")
    values = list(itertools.islice(given, limits.SWEEP_POINTS + 1))
    if not values:
        raise ProblemError("The list of values is empty.")
    fields.at_most(len(values), limits.SWEEP_POINTS, "or more values", name)
    settings = solver.settings()
    try:
        constant = problem.constant_name(name)
    except ProblemError:
        setting = name.removeprefix(SETTING)
        if setting not in settings:
            hint = suggestion(setting, [*problem.constants, *settings])
            raise ProblemError(f"It is neither a constant nor a solver setting.{hint}") from None
        plain = (value.item() if isinstance(value, np.generic) else value for value in values)
        tried = (configured(type(solver), {setting: value}) for value in plain)
        return SETTING + setting, [getattr(trial, setting) for trial in tried]
    return constant, [number(value, name) for value in values]


def _snake(shape: Sequence[int]) -> list[int]:
    """The flat indices of a grid, in an order in which each point neighbours the next."""
    order = [0]
    for count in shape:
        there, back = range(count), range(count - 1, -1, -1)
        order = [
            outer * count + inner
            for turn, outer in enumerate(order)
            for inner in (back if turn % 2 else there)
        ]
    return order
