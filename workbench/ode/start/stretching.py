"""Back onto the path, with the switches that the mesh held in place at their best times.

The elastic problem is followed on a coarse mesh. After each μ the mesh takes over its stretch, so
that the cost of stretching fades as in a proximal point method.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

from workbench.ode.adaptivity.accuracy import Accuracy
from workbench.ode.adaptivity.alignment import aligned, as_elastic, as_plain
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas.elastic import elastic
from workbench.ode.formulas.instance import Instance
from workbench.ode.iterate import Phase
from workbench.ode.newton.events import Event, PathPoint, Reaching, shown_as, within
from workbench.ode.newton.system import Position
from workbench.ode.start.reaching import reach_path

_STIFFNESS = 0.02  # of the objective's size. Less lets the steps run wild, and more slows them.
_FIRST_MU, _SIGMA = 5e-3, 0.1  # a larger μ would pull the controls off their arcs
_INTERVALS = 30
_SETTLED = 10.0  # times μ: a round that gains less leaves the rest to a smaller μ
_ROUNDS, _STEPS_PER_ROUND = 40, 300
_SHARE = 0.02  # of the tolerance, that the last round may have gained
_UNMOVED = 0.2  # of the tolerance: the barrier's share, which no move can be told from


def stretched(here: PathPoint, accuracy: Accuracy) -> Generator[Event, None, Event]:
    """A point close to the end of the path, on a mesh that has a break at each switch."""
    plain, mu, cost = here.position.nlp, _FIRST_MU, math.inf
    position = as_elastic(here.position.centred(mu), _elastic_instance(plain), mu)
    for count in range(_ROUNDS):
        there = yield from _reached(position, mu, plain, "barrier" if count else "start")
        now = as_plain(there.position, plain, mu).at.objective
        gain, cost = cost - now, now
        position = aligned(there.position, mu, max(_INTERVALS, plain.grid.intervals))
        last_mu = Accuracy(there, accuracy.tol).last_mu
        if mu <= 1.5 * last_mu and gain < _SHARE * accuracy.tol * accuracy.size:
            break
        if gain < _SETTLED * mu:
            mu = max(_SIGMA * mu, last_mu)
    return Event(as_plain(position, plain, mu), mu, "barrier")


def with_free_switches(here: PathPoint, accuracy: Accuracy) -> Generator[Event, None, PathPoint]:
    """The path's end with the multipliers that it has once its switches may move, if they stay.

    Where every control is on a bound, that freedom alone determines the costates.
    """
    plain, mu = here.position.nlp, here.mu
    position = as_elastic(here.position.interior(mu), _elastic_instance(plain), mu)
    there = yield from _reached(position, mu, plain, "barrier")
    free = as_plain(there.position, plain, mu)
    if (
        abs(free.at.objective - here.position.at.objective)
        > _UNMOVED * accuracy.tol * accuracy.size
    ):
        return here
    point = replace(here.position.point, lam=free.point.lam, eta=free.point.eta)
    return replace(here, position=Position(plain, point, here.position.at))


def _elastic_instance(plain: Transcription) -> Instance:
    problem = elastic(plain.instance.problem, _STIFFNESS * plain.scaling.objective)
    return Instance(problem, form=plain.instance.form)


def _reached(position: Position, mu: float, plain: Transcription, phase: Phase) -> Reaching:
    def as_the_user_sees_it(event: Event) -> Event:
        return Event(as_plain(event.position, plain, event.mu), event.mu, "barrier")

    steps = within(_STEPS_PER_ROUND, reach_path(position, mu, 0.5, phase))
    there = yield from shown_as(as_the_user_sees_it, steps)
    yield as_the_user_sees_it(there)
    return there
