"""What the views of a central path share: the scrubber along μ, and plots fed from one scene."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import param

from workbench.dashboards.views.base import View
from workbench.display import rounded
from workbench.plots.ode.scene import Scene, scene_of, scene_so_far


class PathView(View):
    position: Any = param.Magnitude(1.0, label="Along the path")
    rho: Any = param.Number(1.0, bounds=(1e-4, 1e4), label="Nearly active threshold ρ")
    tol: Any = param.Number(1e-6, bounds=(1e-9, 1e-2), label="Tolerance")
    all_limits: Any = param.Boolean(False, label="Show limits that are never near")

    _scenes: dict[Any, Scene] = {}  # of the solutions on show, with their sampled curves

    def scene(self, whole_path: bool = True) -> Scene:
        kept = self.pinned.solution if self.pinned else None
        self._scenes = {
            solution: self._scenes.get(solution) or scene_of(solution)
            for solution in (self.solution, kept)
            if solution is not None
        }
        scene = self._scenes.get(self.solution) or scene_so_far(self.problem, self.iterates)
        scene = scene if whole_path else scene.at_end()
        names = [f"μ = {rounded(point.mu, 2)}" for point in scene.path]
        return replace(
            scene,
            index=self.scrubber.choose(names if scene.last.w else ["no barrier"]),
            rho=self.rho,
            all_limits=self.all_limits,
            pinned=self._scenes.get(kept),
            findings=self.findings,
        )
