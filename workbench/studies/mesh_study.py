"""Any solver on any problem over a list of meshes: steps, errors, rates and times."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import ProblemError
from workbench.methods import solve
from workbench.solving import Solution, Solver


@dataclass(frozen=True, eq=False, repr=False)
class MeshStudy:
    """`table` has a row for each mesh, and `solutions` the runs behind them."""

    table: pd.DataFrame
    solutions: tuple[Solution, ...]

    def plot(self) -> Any:
        """Steps, errors and times against the mesh, as a HoloViews layout."""
        from workbench.plots.mesh_study import plot_mesh_study

        return plot_mesh_study(self.table)

    def __repr__(self) -> str:
        return self.table.to_string(index=False)

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False)


def mesh_study(
    problem: Any, solver: Solver, meshes: Iterable[int], reference: float | None = None
) -> MeshStudy:
    """Solve on each fixed mesh: so many intervals, or cells a side.

    `error` is the objective's relative distance from `reference`. Without one, an ODE problem gets
    an adaptive solve to 1e-9, and an elliptic problem is compared with a mesh twice as fine.
    `rate` is the order that the error shows since the row before.
    """
    problem, sizes = problem.snapshot(), list(meshes)
    if not sizes or len(set(sizes)) < len(sizes):
        raise ProblemError("Give at least one mesh, and none twice.", "meshes")
    solvers = [on_mesh(solver, size) for size in sizes]
    solutions = tuple(each.solve(problem) for each in solvers)
    if reference is not None:
        truth = np.array(reference, dtype=float)
    elif problem.kind == "ode":
        truth = np.array(_objective(solve(problem, tol=1e-9)))
    else:
        known = dict(zip(sizes, solutions))
        finer = (known.get(2 * size) or on_mesh(solver, 2 * size).solve(problem) for size in sizes)
        truth = np.array([_objective(solution) for solution in finer])
    objectives = np.array([_objective(solution) for solution in solutions])
    with np.errstate(all="ignore"):
        errors = np.abs(objectives - truth) / np.where(truth == 0, 1.0, np.abs(truth))
        rates = -np.diff(np.log(errors), prepend=np.nan) / np.diff(np.log(sizes), prepend=np.nan)
    columns = {
        "mesh": sizes,
        "status": [str(solution.status) for solution in solutions],
        "steps": [solution.iterations for solution in solutions],
        "objective": objectives,
        "error": errors,
        "rate": rates,
        "seconds": [solution.seconds for solution in solutions],
    }
    return MeshStudy(pd.DataFrame(columns), solutions)


def on_mesh(solver: Solver, size: int) -> Solver:
    """A solver with the same settings, on a fixed mesh of this size."""
    settings = solver.settings()
    changes = {"intervals": int(size), "mesh": int(size), "adaptive": False}
    return type(solver)(
        **settings | {key: changes[key] for key in changes.keys() & settings.keys()}
    )


def _objective(solution: Solution) -> float:
    """A mesh that is too coarse is part of the study; any other failure has no objective."""
    return solution.objective if solution.status in ("solved", "mesh_too_coarse") else np.nan
