"""An ODE run as the plots see it, finished or not."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.display import rounded
from workbench.model.fields import with_unit
from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.iterate import ODEIterate, Step
from workbench.ode.methods.large import is_large
from workbench.ode.results.solution import ODESolution
from workbench.plots.colours import GRADES, graded
from workbench.plots.drawing import Axes, Ramp
from workbench.plots.ode.curves import Curves, curves_of

MOST_PATH_POINTS = 40  # that are drawn


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    problem: ODESnapshot
    path: Sequence[ODEIterate]  # never empty; it ends on the newest iterate
    steps: Sequence[Step]
    index: int = -1  # of the point of the path that is on show
    rho: float = 1.0
    all_limits: bool = False  # show those too that are never near
    solution: ODESolution | None = None
    pinned: Scene | None = None
    findings: Mapping[str, Any] = field(default_factory=dict)  # slow work on the solution
    # Copies that differ only in what they show share the curves.
    sampled: dict[tuple[ODEIterate, bool], Curves] = field(default_factory=dict, repr=False)

    @property
    def point(self) -> ODEIterate:
        return self.path[self.index]

    @property
    def last(self) -> ODEIterate:
        return self.path[-1]

    @property
    def solved(self) -> bool:
        return self.solution is not None and self.solution.success

    @property
    def has_path(self) -> bool:
        return len(self.path) > 1 and self.path[0].mu > self.last.mu > 0

    def at_end(self) -> Scene:
        """The end of the path alone."""
        return replace(self, path=self.path[-1:], index=-1)

    def curves(self, point: ODEIterate, fine: bool = True) -> Curves:
        if (point, fine) not in self.sampled:
            # The answer's own controls need the formulas, which take long for a large problem.
            own = self.solved and point is self.last and not is_large(self.problem)
            answer = self.solution if own else None
            self.sampled[point, fine] = curves_of(self.problem, point, answer, fine)
        return self.sampled[point, fine]

    @cached_property
    def near(self) -> list[str]:
        """The inequalities that are nearly active at some time, at some point of the path."""
        points = spread(self.path)
        return [
            label
            for label in self.last.w
            if any(label in p.w and (p.w[label] <= self.rho * p.eta[label]).any() for p in points)
        ]

    @property
    def limits(self) -> list[str]:
        """The inequalities on show."""
        return list(self.last.w) if self.all_limits else self.near

    def depth(self, mu: float) -> float:
        """How far down the path μ lies, from 0 to 1 in its logarithm."""
        if not (self.has_path and mu > 0):
            return 1.0
        return math.log(self.path[0].mu / mu) / math.log(self.path[0].mu / self.last.mu)

    def colour(self, point: ODEIterate) -> str:
        return graded(self.depth(point.mu))

    @property
    def ramp(self) -> Ramp | None:
        ends = (rounded(point.mu, 1) for point in (self.path[0], self.last))
        return Ramp("μ", next(ends), next(ends), GRADES) if self.has_path else None

    def over_time(self, title: str, y: str, caption: str = "", **options: Any) -> Axes:
        structure = self.problem.structure
        time = with_unit(f"{structure.time_label or 'time'} t", structure.time_unit)
        return Axes(title, time, y, caption, timed=True, **options)


def scene_of(solution: ODESolution) -> Scene:
    # The last iterate may be a copy of the last path point, or a failed step beyond it.
    last = solution.last
    path = [p for p in solution.path if (p.mu, p.objective) != (last.mu, last.objective)]
    return _scene(solution.problem, [*path, last], solution.steps, solution)


def scene_so_far(problem: ODESnapshot, iterates: Sequence[ODEIterate]) -> Scene:
    path: list[ODEIterate] = []
    for iterate in iterates[:-1]:
        if iterate.step.on_path:
            while path and path[-1].mu <= iterate.mu:  # a refined mesh, or a new start
                path.pop()
            path.append(iterate)
    return _scene(problem, [*path, iterates[-1]], [iterate.step for iterate in iterates])


def _scene(
    problem: ODESnapshot,
    path: list[ODEIterate],
    steps: Sequence[Step],
    solution: ODESolution | None = None,
) -> Scene:
    # Without inequalities there is no barrier, and μ means nothing. A run that was lost may
    # also end further up the path than it once was.
    last = path[-1]
    earlier = [point for point in path[:-1] if last.w and point.mu > last.mu > 0]
    return Scene(problem=problem, path=[*earlier, last], steps=steps, solution=solution)


def spread(points: Sequence[ODEIterate], most: int = MOST_PATH_POINTS) -> list[ODEIterate]:
    """At most `most` of the points, evenly chosen, with the first and the last."""
    if len(points) <= most:
        return list(points)
    chosen = np.linspace(0, len(points) - 1, most)
    return [points[index] for index in chosen.round().astype(int)]


def stretches(edges: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true cells begins and ends. There is one more edge than cells."""
    padded = np.concatenate([[False], mask, [False]])
    changes = edges[np.flatnonzero(padded[1:] != padded[:-1])]
    return changes[::2], changes[1::2]


def cell_edges(point: ODEIterate) -> np.ndarray:
    """The ends of the stretch of time that each collocation point stands for."""
    return np.concatenate([point.mesh[:1], (point.t[1:] + point.t[:-1]) / 2, point.mesh[-1:]])


def typeset(label: str) -> str:
    """A constraint's text, for a legend."""
    text = label.replace("<=", "≤").replace(">=", "≥")
    return text if len(text) <= 44 else text[:43] + "…"
