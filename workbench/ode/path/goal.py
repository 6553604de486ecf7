"""What a walk along the path aims at, and where it arrives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.adaptivity.switches import PinnedSwitches, pinned_switches
from workbench.ode.newton.events import PathPoint
from workbench.status import Status

_FORMED = 1e-2  # the μ from which the arcs of the controls show


@dataclass(frozen=True)
class Goal:
    tol: float
    centering: float
    adaptive: bool
    max_intervals: int
    keep: np.ndarray  # breaks that every mesh has


@dataclass(frozen=True)
class Arrival:
    """The end of the path, before the last checks."""

    here: PathPoint
    accuracy: Accuracy
    status: Status
    pins: PinnedSwitches | None

    @classmethod
    def at(cls, here: PathPoint, accuracy: Accuracy, status: Status = Status.SOLVED) -> Arrival:
        return cls(here, accuracy, status, pinned_switches(here.position, here.mu))

    @property
    def pinning(self) -> float:
        """What the objective loses, relatively, by switches that the mesh holds in place."""
        return self.pins.gain / self.accuracy.size if self.pins else 0.0


def holds_a_switch(here: PathPoint, accuracy: Accuracy) -> bool:
    """Whether, before the path's end, moving a switch would gain more than the tolerance."""
    nlp = here.position.nlp
    if (
        here.mu > _FORMED
        or nlp.scaling.profile
        or nlp.instance.form.waived
        or nlp.instance.readings
    ):
        return False
    pins = pinned_switches(here.position, here.mu)
    return pins is not None and pins.gain > accuracy.tol * accuracy.size
