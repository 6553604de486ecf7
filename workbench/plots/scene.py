"""An ODE run as the plots see it, finished or not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from workbench.model.ode_spec import ODESnapshot
from workbench.ode.iterate import ODEIterate, Step
from workbench.ode.solution import ODESolution

if TYPE_CHECKING:
    from workbench.ode.replay import Replay
    from workbench.studies.theory import Theory


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    problem: ODESnapshot
    path: Sequence[ODEIterate]  # never empty; it ends on the newest iterate
    steps: Sequence[Step]
    index: int = -1  # of the point of the path that is on show
    rho: float = 1.0
    solution: ODESolution | None = None
    pinned: ODESolution | None = None
    replay: Replay | None = None
    theory: Theory | None = None

    @property
    def point(self) -> ODEIterate:
        return self.path[self.index]

    def earlier(self, most: int) -> list[ODEIterate]:
        return spread(self.path[: self.index], most)


def scene_of(solution: ODESolution) -> Scene:
    # The last iterate may be a copy of the last path point, or a failed step beyond it.
    last = solution.last
    path = [p for p in solution.path if (p.mu, p.objective) != (last.mu, last.objective)]
    return Scene(
        problem=solution.problem, path=[*path, last], steps=solution.steps, solution=solution
    )


def scene_so_far(problem: ODESnapshot, iterates: Sequence[ODEIterate]) -> Scene:
    path: list[ODEIterate] = []
    for iterate in iterates[:-1]:
        if iterate.step.on_path:
            while path and path[-1].mu <= iterate.mu:  # a refined mesh, or a new start
                path.pop()
            path.append(iterate)
    return Scene(problem=problem, path=[*path, iterates[-1]], steps=[it.step for it in iterates])


def spread(points: Sequence[ODEIterate], most: int) -> list[ODEIterate]:
    """At most `most` of the points, evenly chosen, with the first and the last."""
    chosen = np.linspace(0, len(points) - 1, min(len(points), most))
    return [points[index] for index in chosen.round().astype(int)]


def span(path: Sequence[ODEIterate], field: str) -> np.ndarray:
    """The least and greatest positive "w" or "eta" at the two ends of the path."""
    series = [values for point in (path[0], path[-1]) for values in getattr(point, field).values()]
    values = np.concatenate([[], *series])
    values = values[values > 0]
    return np.array([values.min(), values.max()] if len(values) else [1.0, 1.0])


def stretches(edges: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true cells begins and ends. There is one more edge than cells."""
    changes = edges[np.flatnonzero(np.diff(mask, prepend=False, append=False))]
    return changes[::2], changes[1::2]


def cell_edges(point: ODEIterate) -> np.ndarray:
    """The ends of the stretch of time that each collocation point stands for."""
    return np.concatenate([point.mesh[:1], (point.t[1:] + point.t[:-1]) / 2, point.mesh[-1:]])
