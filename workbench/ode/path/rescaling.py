"""New scales along the path, where the trajectory shows that those of the guess were far off."""

from __future__ import annotations

import math

import numpy as np

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.collocation.scaling import Scaling, observed_sizes, scaling_for
from workbench.ode.newton.events import Halt, PathPoint
from workbench.status import Status

_MISSCALED = 30.0  # Newton's method bears a size that is off by less, and a change costs steps
_ENDLESS = 1e10  # a size that has grown so much since the start will never settle
_NEGLIGIBLE = 1e-2  # a scaled objective that may be small only because its scale is wrong
# The least share of its first size that a size may shrink to. A coarse mesh can make things look
# small, so only a finished answer is believed beyond the first.
_FLOOR, _FLOOR_AT_END = 1e-2, 1e-10


class Rescaling:
    """Each question is answered by a new scaling, or by None if the present one will do."""

    def __init__(self) -> None:
        self._growth: np.ndarray | float = 1.0  # of the sizes since the start

    def if_due(self, here: PathPoint, unfinished: bool) -> Scaling | None:
        """Looked at when the path begins, ends badly, or its free duration has shrunk."""
        free_time = here.position.nlp.instance.equations.free_time
        shrunk = free_time and here.position.point.x[-1] < 0.5 / _MISSCALED
        return self.shown_by(here) if unfinished or shrunk or here.phase == "start" else None

    def for_negligible_objective(self, here: PathPoint, accuracy: Accuracy) -> Scaling | None:
        """The objective may look negligible only because the guess was far too large."""
        if accuracy.size > _NEGLIGIBLE or not (shown := self.shown_by(here, _FLOOR_AT_END)):
            return None
        return (
            shown if shown.objective <= here.position.nlp.scaling.objective / _MISSCALED else None
        )

    def shown_by(self, here: PathPoint, floor: float = _FLOOR) -> Scaling | None:
        nlp = here.position.nlp
        trajectory, former = nlp.trajectory(here.position.point.x), nlp.scaling.sizes
        least = former / self._growth * floor
        if nlp.instance.equations.free_time:
            least[-1] = 0.0
        observed = observed_sizes(nlp.instance, trajectory, former)
        sizes = np.maximum(observed, np.minimum(least, former))
        if np.abs(np.log(sizes / former)).max() < math.log(_MISSCALED):
            return None
        return scaling_for(nlp.instance, trajectory, sizes)

    def adopt(self, former: Scaling, new: Scaling) -> None:
        self._growth = growth = self._growth * new.sizes / former.sizes
        if growth.max() > _ENDLESS:
            raise Halt(Status.STALLED)
