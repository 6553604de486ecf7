"""The SQP iterates on Euler meshes beside a stand-in for those in function space."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.guess import plain_guess
from workbench.ode.formulas.instance import Trajectory
from workbench.ode.methods.sqp import SQP
from workbench.ode.results.solution import ODESolution
from workbench.status import Status

_FINE = 100  # Radau intervals; their error is far below Euler's on any mesh that is studied


@dataclass(frozen=True, eq=False)
class Sequences:
    continuous: ODESolution
    discrete: tuple[ODESolution, ...]

    @property
    def converged(self) -> bool:
        return all(map(converged, (self.continuous, *self.discrete)))

    def errors(self, run: ODESolution) -> np.ndarray:
        """As `errors_of`. A run that is lost has no limit, so the optimum stands in for it."""
        if converged(run):
            return errors_of(run)
        if not (optimum := _optimum(run.problem)).success:
            return np.empty(0)
        best = optimum.trajectory.grid.interpolate(
            controls_of(optimum)[-1], run.trajectory.grid.tau
        )
        return np.array([np.abs(controls - best).max() for controls in controls_of(run)])

    def distances(self) -> np.ndarray:
        """For each mesh, the largest distance between the two k-th controls, over all k and t."""
        grid, found = self.continuous.trajectory.grid, []
        for run in self.discrete:
            tau = run.trajectory.grid.tau
            pairs = zip(controls_of(run), controls_of(self.continuous))
            found.append(
                max(np.abs(own - grid.interpolate(fine, tau)).max() for own, fine in pairs)
            )
        return np.array(found)

    def slope(self) -> float:
        """Of the distances against h, in logarithms. The theory says 1."""
        widths, distances = [1 / run.intervals for run in self.discrete], self.distances()
        if len(widths) < 2 or not (distances > 0).all():
            return np.nan
        return float(np.polyfit(np.log(widths), np.log(distances), 1)[0])


def converged(run: ODESolution) -> bool:
    """Whether the discrete problem was solved, however coarse its mesh."""
    return run.status in (Status.SOLVED, Status.MESH_TOO_COARSE)


def controls_of(run: ODESolution) -> list[np.ndarray]:
    return [np.column_stack(list(iterate.controls.values())) for iterate in run.path or [run.last]]


def errors_of(run: ODESolution) -> np.ndarray:
    """The max-norm distance of each control iterate from the last."""
    *earlier, last = controls_of(run)
    return np.array([np.abs(controls - last).max() for controls in earlier])


def full_steps(
    problem: ODESnapshot, intervals: int | None, distance: float, tol: float
) -> ODESolution:
    """Full SQP steps on an Euler mesh, or without `intervals` on the fine Radau mesh.

    They start at the solution for a `distance` of 0, at the problem's guess for 1, and so on.
    """
    mesh = {"intervals": intervals, "scheme": "euler"} if intervals else {"intervals": _FINE}
    solver = SQP(full_steps=True, tol=tol, max_steps=20, max_seconds=5, **mesh)
    return solver.solve(problem, None if distance == 1 else _start(problem, distance))


@lru_cache(maxsize=8)
def _optimum(problem: ODESnapshot) -> ODESolution:
    return SQP(intervals=_FINE, max_seconds=5).solve(problem)


def _start(problem: ODESnapshot, distance: float) -> ODESolution:
    optimum = _optimum(problem)
    best, duals, kept = optimum.trajectory, optimum.duals, 1 - distance
    guess = plain_guess(optimum.instance, best.grid)
    parts = ("states", "controls", "parameters")
    blend = (kept * getattr(best, part) + distance * getattr(guess, part) for part in parts)
    scaled = {name: kept * getattr(duals, name) for name in ("lam", "eta", "end_lam", "end_eta")}
    return replace(
        optimum, trajectory=Trajectory(best.grid, *blend), duals=replace(duals, **scaled)
    )
