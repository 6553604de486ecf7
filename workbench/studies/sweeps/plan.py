"""The points of a sweep, and the work done at each."""

from __future__ import annotations

import hashlib
import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from workbench.errors import ProblemError, shown
from workbench.model.snapshot import Snapshot
from workbench.solving import Solver
from workbench.storage.archive import load_solution

SETTING = "solver."  # marks the keys of a point that are not constants


class Task(NamedTuple):
    """What a worker needs for one point."""

    problem: Snapshot
    constants: Mapping[str, float]
    solver: type[Solver]
    settings: Mapping[str, Any]
    start: bytes | None  # a saved run


class Outcome(NamedTuple):
    row: dict[str, Any]
    saved: bytes | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    problem: Snapshot
    solver: type[Solver]
    settings: Mapping[str, Any]
    points: Sequence[Mapping[str, Any]]
    chains: Sequence[Sequence[int]]  # each point starts from the last one solved in its chain

    def task(self, index: int, start: bytes | None) -> Task:
        point = self.points[index]
        constants = {key: value for key, value in point.items() if not key.startswith(SETTING)}
        settings = {
            key.removeprefix(SETTING): point[key] for key in point.keys() - constants.keys()
        }
        return Task(self.problem, constants, self.solver, {**self.settings, **settings}, start)

    def fingerprint(self, labels: Mapping[str, str]) -> str:
        """Equal for two plans only if they ask for the same solves, with the same `labels`."""
        content = self.problem.unworded(labels).to_document()
        own = {name: value for name, value in vars(self).items() if name != "problem"}
        own["solver"], defaults = self.solver.method, self.solver().settings()
        own["settings"] = {
            name: value
            for name, value in self.settings.items()
            if name not in self.solver.later_settings or value != defaults[name]
        }
        digest = hashlib.sha256(json.dumps([content, own], default=repr).encode())
        for data in self.problem.attachments().values():
            digest.update(data)
        return digest.hexdigest()


def failure(status: str, message: str) -> Outcome:
    """The outcome of a point at which the solver gave no result."""
    return Outcome({"success": False, "status": status, "message": message, "objective": math.nan})


def solve_point(task: Task) -> Outcome:
    """Solve from the neighbour, and from the problem's guess if that fails."""
    try:
        problem, solver = (
            task.problem.with_constants(**task.constants),
            task.solver(**task.settings),
        )
        attempts = [solver.solve(problem, load_solution(task.start))] if task.start else []
        warm = bool(attempts and attempts[0].success)
        if not warm:
            attempts.append(solver.solve(problem))
        solution = attempts[-1]
        row = {k: v for k, v in solution.report().items() if not isinstance(v, list | tuple | dict)}
        row |= {key: sum(getattr(a, key) for a in attempts) for key in ("iterations", "seconds")}
        row["warm_start"] = warm
        if not solution.success:
            # The figures of a last iterate would pass for results in a table or a plot.
            row |= {k: math.nan for k, v in row.items() if isinstance(v, float) and k != "seconds"}
        elif problem.kind == "ode":
            last = solution.last
            row |= {f"optimal({name})": value for name, value in last.parameters.items()}
            row |= {f"end({name})": end for name, (_, end) in last.phases.items()}
            row |= {f"final({name})": value for name, value in last.final.items()}
        return Outcome(row, solution.to_bytes())
    except ProblemError as error:
        return failure("bad_input", str(error))
    except Exception as error:  # one point's fault must not cost the others
        return failure("error", f"{type(error).__name__}: {error}")


def whole(value: Any, place: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ProblemError(f"Expected a whole number from {least} up, not {shown(value)}.", place)
    return int(value)
