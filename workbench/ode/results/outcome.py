"""How an algorithm ended, and what the points that it passed have to say about a failure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from workbench.ode.newton.events import Event, PathPoint
from workbench.ode.newton.unseen import unseen_breach
from workbench.ode.results.exactness import lifting_is_exact
from workbench.status import Status

_FEASIBLE = 1e-7  # the L¹ norm of the scaled violation
_USEFUL = 0.05  # a relative error; a worse point of the path says less than the last iterate
_LOST = (Status.STALLED, Status.STEP_LIMIT, Status.TIME_LIMIT)


class Outcome(NamedTuple):
    """Without an `answer`, the last event is."""

    status: Status
    cause: str = ""
    error_estimate: float = math.nan
    answer: Event | None = None


class Evidence:
    def __init__(self) -> None:
        self._best: PathPoint | None = None
        self._feasible = False

    def note(self, event: Event) -> None:
        nlp, at = event.position.nlp, event.position.at
        if nlp.instance.form.waived:
            return  # a point of another problem
        if isinstance(event, PathPoint) and event.error < _USEFUL:
            better = not self._best or event.error < self._best.error
            self._best = event if better and lifting_is_exact(event, event.error) else self._best
        if not self._feasible:
            violation = nlp.c_weights @ np.abs(at.c) - nlp.g_weights @ np.minimum(at.g, 0.0)
            self._feasible = violation < _FEASIBLE and lifting_is_exact(event, _FEASIBLE)

    def applied_to(self, outcome: Outcome) -> Outcome:
        # A verdict with an answer rests on a replay, which sees more than the mesh does.
        if outcome.status is Status.INFEASIBLE and self._feasible and not outcome.answer:
            outcome = Outcome(Status.STALLED, "A trajectory that meets the constraints was seen.")
        best, lost = self._best, outcome.status in _LOST and math.isnan(outcome.error_estimate)
        if lost and best and not unseen_breach(best.position):
            reached = f"The best point is returned; its estimated error is {best.error:.1e}."
            return Outcome(outcome.status, f"{outcome.cause} {reached}".strip(), best.error, best)
        return outcome
