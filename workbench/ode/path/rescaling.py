"""New scales along the path, where the trajectory shows that those of the guess were far off."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.collocation.profile import profile_of
from workbench.ode.collocation.scaling import Scaling, observed_sizes, scaling_for, typical
from workbench.ode.newton.barrier import unbounded
from workbench.ode.newton.events import Halt, PathPoint
from workbench.status import Status

_MISSCALED = 30.0  # Newton's method bears a size that is off by less, and a change costs steps
_ENDLESS = 1e10  # a size that has grown so much since the start will never settle
_FLAT = 1e-4  # of the objective's size: worth less, it gets lost in the matrix's regularisation
_NEGLIGIBLE = 1e-2  # a scaled objective that may be small only because its scale is wrong
# The least share of its first size that a size may shrink to. A coarse mesh can make things look
# small, so only a finished answer is believed beyond the first.
_FLOOR, _FLOOR_AT_END = 1e-2, 1e-10


class Rescaling:
    """Each question is answered by a new scaling, or by None if the present one will do."""

    def __init__(self) -> None:
        self._growth: np.ndarray | float = 1.0  # of the sizes since the start

    def if_due(self, here: PathPoint, accuracy: Accuracy, unfinished: bool) -> Scaling | None:
        """Looked at when the path begins or ends badly, and when a size has clearly changed."""
        nlp = here.position.nlp
        if accuracy.unit < _FLAT:
            return nlp.scaling.steeper(1 / accuracy.unit)
        count = len(nlp.instance.equations.timeline.free_segments)
        shrunk = count > 0 and here.position.point.x[-count:].max() < 0.5 / _MISSCALED
        due = unfinished or shrunk or here.phase == "start" or _drifts(here)
        return self.shown_by(here) if due else None

    def for_negligible_objective(self, here: PathPoint, accuracy: Accuracy) -> Scaling | None:
        """The objective may look negligible only because the guess was far too large."""
        if accuracy.size > _NEGLIGIBLE or not (shown := self.shown_by(here, _FLOOR_AT_END)):
            return None
        return (
            shown if shown.objective <= here.position.nlp.scaling.objective / _MISSCALED else None
        )

    def shown_by(self, here: PathPoint, floor: float = _FLOOR) -> Scaling | None:
        nlp = here.position.nlp
        trajectory, former = here.position.trajectory, nlp.scaling.sizes
        least = former / self._growth * floor
        # Durations may shrink without limit, but one phase that vanishes keeps a size.
        lengths = nlp.instance.lengths
        least[lengths] = np.minimum(
            least[lengths], _FLOOR * nlp.instance.timing(trajectory.parameters).duration
        )
        observed = observed_sizes(nlp.instance, trajectory, former)
        if _drifts(here):  # also what is constant in time may have outgrown its size
            steered = slice(nlp.instance.states.stop, None)
            observed[steered] = np.maximum(observed, typical(trajectory.points()))[steered]
        sizes = np.maximum(observed, np.minimum(least, former))
        profile, change = None, np.abs(np.log(sizes / former)).max()
        if nlp.scaling.profile:
            profile = profile_of(nlp.instance, trajectory, sizes)
            before = nlp.scaling.profile.at(nlp.grid.state_tau)
            change = max(change, np.abs(np.log((profile.shares if profile else 1) / before)).max())
        if change < math.log(_MISSCALED):
            return None
        scaling = replace(scaling_for(nlp.instance, trajectory, sizes), profile=profile)
        steepness = scaling.objective / nlp.scaling.objective if nlp.scaling.steepness > 1 else 1.0
        return scaling.steeper(max(steepness, 1.0))

    def adopt(self, here: PathPoint, new: Scaling) -> None:
        self._growth = growth = self._growth * new.sizes / here.position.nlp.scaling.sizes
        if growth.max() > _ENDLESS:
            raise (
                unbounded(here.position)
                if _drifts(here) and new.steepness == 1
                else Halt(Status.STALLED)
            )


def _drifts(here: PathPoint) -> bool:
    """Whether the cost has pulled an unknown far beyond where its tether would hold it."""
    nlp = here.position.nlp
    return nlp.is_tethered and (nlp.tether * here.position.point.w).max() > _MISSCALED
