"""Solves from many guesses, and lists the distinct local optima."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import ProblemError
from workbench.model import fields, limits
from workbench.model.formulas.formula import Formula, parse
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Time, Variable
from workbench.solving import Solver
from workbench.studies.sweeps.plan import Plan, Task, whole
from workbench.studies.sweeps.result import Sweep
from workbench.studies.sweeps.runner import run
from workbench.studies.sweeps.sweep import checked_solver

_SAMPLES = np.linspace(0, 1, 41)
_SAME_STATES = 0.02  # of a state's size; well above the error of a solve to a loose tolerance
_SAME_COST = 100  # in tolerances


def multistart(
    problem: Any,
    starts: int = 20,
    solver: Solver | None = None,
    *,
    seed: int = 0,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Multistart:
    """Solve from the problem's own guess and from `starts` − 1 random ones.

    The other arguments are those of `sweep`.
    """
    problem = problem.snapshot()
    if problem.kind != "ode":
        if problem.operator.nonlinear:
            raise ProblemError(
                "Multistart is for ODE problems. Solve with start= from other optima."
            )
        raise ProblemError("An elliptic problem is convex: it has one optimum, whatever the start.")
    solver = checked_solver(problem, solver)
    fields.at_most(whole(starts, "starts"), limits.SWEEP_POINTS, "starts", "starts")
    plan = _Starts(
        problem=problem,
        solver=type(solver),
        settings=solver.settings(),
        points=[{"start": index} for index in range(starts)],
        chains=[[index] for index in range(starts)],
        seed=whole(seed, "seed", least=0),
    )
    return Multistart(plan, run(plan, folder, workers, client, progress))


@dataclass(frozen=True, kw_only=True)
class _Starts(Plan):
    problem: ODESnapshot
    seed: int

    def task(self, index: int, start: bytes | None) -> Task:
        random = np.random.default_rng([self.seed, index])
        problem = _scattered(self.problem, random) if index else self.problem
        return Task(problem, {}, self.solver, self.settings, None)


def _scattered(problem: ODESnapshot, random: np.random.Generator) -> ODESnapshot:
    """The problem with random guesses, inside the bounds and around the numbers that it gives."""
    structure = problem.structure
    reach = 10 ** random.uniform(-0.5, 1)  # some starts stay near, and some go far

    def draw(variable: Variable) -> float:
        low = problem.number(variable.min) if variable.min else -math.inf
        high = problem.number(variable.max) if variable.max else math.inf
        if math.isfinite(high - low):
            return random.uniform(low, high)
        given = [
            problem.number(formula)
            for formula in (variable.initial, variable.final, *variable.guess)
            if formula and formula.names <= {"pi", *problem.constants}
        ]
        centre = float(np.clip(np.mean(given or [0.0]), low, high))
        span = reach * (max(map(abs, [centre, *given])) or 1.0)
        return random.uniform(max(low, centre - span), min(high, centre + span))

    def ramp(variable: Variable) -> Variable:
        return replace(variable, guess=(parse(draw(variable)), parse(draw(variable))))

    def arch(state: Variable) -> Variable:
        """A parabola that keeps the given ends, and so passes an obstacle on either side."""
        first, middle, last = (
            problem.number(end) if end else draw(state)
            for end in (state.initial, None, state.final)
        )
        bulge = 4 * middle - 2 * (first + last)
        s = f"((t - {start})/(tf - {start}))"
        guess = parse(f"{first!r} + {last - first!r}*{s} + {bulge!r}*{s}*(1 - {s})")
        return replace(state, guess=(guess,))

    def moved(time: Time | None, guess: float) -> Time | None:
        return replace(time, guess=(parse(guess),)) if isinstance(time, Variable) else time

    schedule, phases = problem.schedule, []
    knots = schedule.guess(use_ranges=False)
    times = knots[np.searchsorted(schedule.timeline.phases, range(len(structure.phases) + 1))]
    end = times[0]
    start = "t0" if isinstance(structure.start, Variable) else repr(float(times[0]))
    for phase, length in zip(structure.phases, np.diff(times)):
        if isinstance(phase.end, Formula):
            end = problem.number(phase.end)
        else:
            length *= 1 if isinstance(phase.duration, Formula) else 3 ** random.uniform(-1, 1)
            end += length
        phases.append(
            replace(phase, end=moved(phase.end, end), duration=moved(phase.duration, length))
        )
    # One curve runs through all phases, each of which clips it to its own bounds.
    curves = {state.name: arch(state).guess for state in structure.states}
    scattered = replace(structure, phases=tuple(phases)).with_phases(
        lambda phase: replace(
            phase,
            states=tuple(replace(state, guess=curves[state.name]) for state in phase.states),
            controls=tuple(map(ramp, phase.controls)),
        )
    )
    parameters = tuple(replace(v, guess=(parse(draw(v)),)) for v in structure.parameters)
    return replace(problem, structure=replace(scattered, parameters=parameters))


class Multistart(Sweep):
    """A sweep over guesses. `optima` lists the distinct results, and `best` is the first."""

    @property
    def success(self) -> bool:
        """Whether any start was solved."""
        return bool(self.table["success"].any())

    @cached_property
    def optima(self) -> pd.DataFrame:
        """Best first: the objective, how many starts found it, and one of their rows.

        Two results are one optimum if their costs agree and their states do.
        """
        assert isinstance(self.problem, ODESnapshot)
        solved = self.table[self.table["success"]].sort_values(
            "objective", ascending=not self.problem.structure.maximize, kind="stable"
        )
        costs, groups = solved["objective"].to_numpy(), list[list[int]]()
        curves = np.array([_curves(self.solution(row)) for row in solved.index])
        for index, cost in enumerate(costs):
            for group in groups:
                margin = _SAME_COST * self._settings["tol"] * max(abs(cost), 1.0)
                if abs(costs[group[0]] - cost) <= margin and _alike(*curves[[group[0], index]]):
                    group.append(index)
                    break
            else:
                groups.append([index])
        found = [(costs[group[0]], len(group), solved.index[group[0]]) for group in groups]
        return pd.DataFrame(found, columns=["objective", "count", "row"])

    @property
    def best(self) -> Any:
        """The best solution found."""
        if not self.success:
            raise ProblemError(f"No start was solved. {self.table['message'][0]}")
        return self.solution(self.optima["row"][0])

    def report(self) -> dict[str, Any]:
        return super().report() | {"optima": self.optima.to_dict("records")}

    def plot(self, column: str = "objective") -> Any:
        from workbench.plots.sweep import plot_sweep

        return plot_sweep(self.table, self.axes, column, lines=False)

    def _shown(self) -> pd.DataFrame:
        return self.optima

    def _tally(self) -> str:
        return f"{super()._tally()}; distinct optima: {len(self.optima)}"


def _curves(solution: Any) -> np.ndarray:
    """A row for each state and static unknown, over the horizon."""
    last = solution.last
    times = last.mesh[0] + _SAMPLES * (last.mesh[-1] - last.mesh[0])
    rows = [solution[state.name](times) for state in solution.problem.structure.states]
    return np.array(rows + [np.full(len(times), value) for value in last.parameters.values()])


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    sizes = np.maximum(np.abs(first), np.abs(second)).max(axis=1)
    # A state that stays at zero holds only noise, which is measured against the others.
    sizes = np.maximum(sizes, 1e-4 * max(sizes.max(), 1.0))
    return bool((np.abs(first - second).max(axis=1) <= _SAME_STATES * sizes).all())
