"""The settings that all ODE solvers share."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import param

from workbench.errors import ProblemError
from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.methods.large import needs_a_process, recorded_apart
from workbench.ode.results.recording import Events, Record, recorded
from workbench.ode.results.solution import ODESolution
from workbench.solving import Run, Solver

MOST_INTERVALS = 100_000  # about a gigabyte, for a small problem
# Intervals times the square of (states + controls); the Newton matrix's memory grows like it.
MOST_WORK = 20_000_000


class _RecordedRun(Run):
    def __init__(self, steps: Callable[..., Generator[Any, None, ODESolution]]) -> None:
        self._record = Record()
        super().__init__(steps(record=self._record))

    def finish(self) -> Any:
        self._record.watched = False
        return super().finish()


class ODESolver(Solver):
    tol = param.Number(default=1e-6, bounds=(1e-12, 0.1), doc="Relative error of the objective.")
    intervals = param.Integer(
        default=25, bounds=(1, MOST_INTERVALS), doc="Intervals of the mesh, or of the first mesh."
    )
    max_steps = param.Integer(default=2000, bounds=(1, 100_000), doc="Limit on Newton steps.")

    def iterate(self, problem: Any, start: Any = None) -> Run:
        snapshot = problem.snapshot() if hasattr(problem, "snapshot") else None
        if not isinstance(snapshot, ODESnapshot):
            raise ProblemError(f"The method {self.method} solves ODE problems only.")
        if start is not None and not isinstance(start, ODESolution):
            raise ProblemError("A warm start must be the solution of an ODE problem.", "start")
        if self.intervals > (most := most_intervals(snapshot)):
            raise ProblemError(f"A problem of this size may have {most} at most.", "intervals")
        self.check(snapshot)
        settings = self.settings()
        if needs_a_process(snapshot, self.max_seconds):
            # A copy leaves behind the derivatives that the solution may hold.
            algorithm = partial(self._algorithm, snapshot, settings, start and replace(start))
            return Run(recorded_apart(algorithm, snapshot, self.method, settings))
        algorithm = partial(self._algorithm, snapshot, settings, start)
        return _RecordedRun(partial(recorded, algorithm, snapshot, self.method, settings))

    def check(self, problem: ODESnapshot) -> None:
        """Raise ProblemError if the method cannot take this problem."""

    @staticmethod
    def _algorithm(
        problem: ODESnapshot, settings: Mapping[str, Any], start: ODESolution | None, log: list[str]
    ) -> Events:
        """The steps of the method. It notes the remedies that it uses in `log`."""
        raise NotImplementedError


def most_intervals(problem: ODESnapshot) -> int:
    structure = problem.structure
    width = len(structure.states) + len(structure.controls)
    return min(MOST_INTERVALS, MOST_WORK // width**2)
