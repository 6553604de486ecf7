"""When the mesh's error is estimated, and when it calls for a finer mesh."""

from __future__ import annotations

import math
from dataclasses import replace

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.adaptivity.remesh import adapted
from workbench.ode.grid import Grid
from workbench.ode.newton.events import PathPoint
from workbench.ode.path.goal import Goal

_LEAD = 0.02  # the mesh error stays this far below the barrier's, ready for the next μ
_GAIN = 100  # a new mesh aims this much lower still, so that it serves for several steps
_SAMPLES = 2000  # at which data that depend on time are looked at before an answer is accepted
_MOST_PANELS = 32  # of six samples in one interval, since the rule's matrix is dense
_COARSENINGS = 8  # meshes that may merge intervals; later that may undo each refinement for ever
_REMESHINGS = 60  # far more than any accuracy needs, unless the estimate never falls


class MeshControl:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._adapting, self._remeshings = goal, goal.adaptive, 0
        self.error = math.inf  # the latest estimate on this mesh
        self._allowed, self._fresh, self._merging = 0.0, False, True
        # Where arcs are hard to move, a change of mesh is the cheaper the larger μ is. The mesh
        # then aims at its last accuracy at once.
        self.cautious = False

    @property
    def sufficient(self) -> bool:
        """A fixed mesh is what was asked for, whatever its error."""
        return not (self._goal.adaptive and self.error > self._allowed)

    def forget_estimate(self) -> None:
        self.error = math.inf

    def estimate(self, here: PathPoint, accuracy: Accuracy) -> tuple[PathPoint, Accuracy]:
        """The point with its mesh error. Estimates cost, so one that is far too small is kept."""
        at_end = accuracy.at_end
        self._allowed = max(
            accuracy.mesh_goal, 0.0 if at_end or self.cautious else _LEAD * accuracy.barrier
        )
        watching = self._adapting and accuracy.barrier > 0
        self._fresh = at_end or (watching and self.error > self._allowed / 3)
        if not self._fresh:
            return here, accuracy
        promising = not self._adapting or self.error <= self._allowed
        if at_end and (promising or accuracy.mesh <= self._allowed):
            accuracy = self._closer_look(here, accuracy)
        self.error = accuracy.mesh
        mesh_error = accuracy.objective_mesh_error
        details = here.details | {"mesh_error": mesh_error}
        return replace(here, details=details, error=mesh_error + accuracy.barrier), accuracy

    def finer(self, here: PathPoint, accuracy: Accuracy) -> Grid | None:
        """The next mesh, if one is needed and the budget has room for a useful one."""
        if not (self._fresh and self._adapting and self.error > self._allowed):
            return None
        self._remeshings += 1
        grid, most = here.position.nlp.grid, self._goal.max_intervals
        aim = max(accuracy.mesh_goal / 2, self._allowed / _GAIN)
        # Once the path's end was reached, merging saves few steps, and may cost a further mesh.
        # Without inequalities there is no path, and all steps come after its "end".
        arrived = accuracy.at_end and accuracy.barrier > 0
        self._merging &= self._remeshings <= _COARSENINGS and not arrived
        keep = self._goal.keep if self._merging else grid.breaks
        while aim < 2 * accuracy.mesh and self._remeshings <= _REMESHINGS:
            finer = adapted(grid, accuracy.summed, accuracy.peak, accuracy.orders, aim, keep, most)
            if finer.intervals <= most and not finer.is_break(grid.breaks).all():
                return finer
            aim *= 2
        self._adapting = False
        return None

    def _closer_look(self, here: PathPoint, accuracy: Accuracy) -> Accuracy:
        nlp = here.position.nlp
        panels = math.ceil(_SAMPLES / 6 / nlp.grid.intervals)
        if panels > 1 and nlp.instance.equations.timed:
            return Accuracy(here, self._goal.tol, min(panels, _MOST_PANELS))
        return accuracy
