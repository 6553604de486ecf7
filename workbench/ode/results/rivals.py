"""A second start, cut short as soon as it shows that it will not beat the first."""

from __future__ import annotations

import math

from workbench.ode.newton.events import Event, PathPoint
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.status import Status

_SHAPED = 1e-2  # a relative error at which a point shows which optimum it belongs to
_APART = 3.0  # times that error
_SAME = 1e-3  # optima that differ by less count as one
_STEPS = 100  # to get that far


def against(first: Event, steps: Events) -> Events:
    """The same steps, if they lead to a better optimum. Else the point where they were given up."""
    count, leading = 0, False
    while leading or count < _STEPS:
        try:
            event = next(steps)
        except StopIteration as end:
            return end.value
        yield event
        count += 1
        leading = leading or event.cost < first.cost - _doubt(event)
        if not leading and _doubt(event) < math.inf:
            return Outcome(Status.STALLED, answer=event)
    return Outcome(Status.STALLED)


def warned_of(other: Event | None, outcome: Outcome) -> Outcome:
    """The outcome, with a warning if the other point belongs to a worse optimum."""
    if not (other and outcome.answer and other.cost > outcome.answer.cost + _doubt(other)):
        return outcome
    objective = other.position.nlp.instance.equations.sign * other.cost
    warning = (
        f"Another start led to a worse local optimum, near {objective:.3g}. There may be better "
        "ones too; multistart looks for them."
    )
    return outcome._replace(cause=f"{outcome.cause} {warning}".strip())


def _doubt(event: Event) -> float:
    """How far the optimum that this point belongs to may be from its cost."""
    if isinstance(event, PathPoint) and event.error < _SHAPED:
        return max(_APART * event.error, _SAME) * abs(event.cost)
    return math.inf
