"""Barrier steps with a filter line search: the sure way to the path's point at a given μ.

The acceptance rules and their constants follow Wächter and Biegler, Math. Program. 106 (2006),
with norms weighted by the quadrature.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from workbench.ode.collocation.transcription import Point
from workbench.ode.iterate import Phase
from workbench.ode.newton.cones import inside_cones
from workbench.ode.newton.events import Event, Halt, PathPoint
from workbench.ode.newton.ringing import more_damped
from workbench.ode.newton.step_length import centrality_corrected, longest_step, stepped
from workbench.ode.newton.system import NewtonSystem, Position
from workbench.status import Status

_HUGE = 1e12  # in units of the typical size
_SHORTEST = 1e-6  # of the longest step: the search has failed below this
_CRAWL = 0.05  # a step this short is taken as a sign of jamming
_MANY_SLACKS = 5000  # of more, the worst one shortens even a healthy step
# Where two stiff limits hold one control and a state, their terms cancel to about this in a pivot.
_ROUNDING_SHIFT = 1e-6
_FLAT_SHIFT = 1e-8  # the same for a control that nothing depends on
_NOISE = 1e-15  # of a scaled inequality. At a tight tolerance, slacks are smaller.
_DOMINANT = 1.0  # a shift that outweighs the scaled problem's own curvature
_LOST = 1e6  # a shift this large means that the multipliers have exploded


def barrier_cost(position: Position, mu: float) -> float:
    nlp, w = position.nlp, position.point.w
    return nlp.cost(position.at) + mu * float(nlp.g_weights @ (nlp.tether * w - np.log(w)))


def _slope(position: Position, direction: Point, mu: float) -> float:
    """Of `barrier_cost`."""
    nlp, point = position.nlp, position.point
    along = nlp.gradient(position.at, 0 * point.lam, 0 * point.eta) @ direction.x
    return float(along + mu * nlp.g_weights @ (direction.w * (nlp.tether - 1 / point.w)))


def _with_tangential_multipliers(trial: Position, system: NewtonSystem, mu: float) -> Position:
    """λ as if the constraints held. Else it grows with the shift, which must then grow again."""
    residual = system.position.barrier_residual(mu)
    change = system.solve(residual._replace(c=0 * residual.c, gap=0 * residual.gap)).lam
    point = replace(trial.point, lam=system.position.point.lam + change)
    return Position(trial.nlp, point, trial.at)


def unbounded(position: Position) -> Halt:
    name = position.nlp.name_of(int(np.abs(position.nlp.travelled(position.point.x)).argmax()))
    return Halt(Status.UNBOUNDED, f"{name} grows without limit.", position)


def check_bounded(position: Position, limit: float = _HUGE) -> None:
    """Halts when x and the objective have moved about `limit` times their sizes."""
    x = np.abs(position.nlp.travelled(position.point.x))
    if x.max() > limit and position.at.objective < -limit / 100:
        raise unbounded(position)
    if x.max() > _HUGE**1.5:
        raise Halt(Status.STALLED)


class NotConvexError(Exception):
    """Steps that were meant for a convex problem have met negative curvature."""


class BarrierSteps:
    """The line search at one μ."""

    def __init__(self, mu: float, patience: int, convex_only: bool = False) -> None:
        """The search gives up after `patience` very short steps in a row."""
        self.mu, self.shift, self._patience = mu, 0.0, patience
        self._convex_only = convex_only
        self._share = max(0.99, 1 - mu)
        self._filter: list[tuple[float, float]] = []

    def run(
        self, position: Position, tolerance: float, phase: Phase
    ) -> Generator[Event, None, PathPoint | Position]:
        """Returns the point on the path, or the position at which the steps jammed."""
        position = position.interior(self.mu)  # the corrector may end outside the limits
        near = phase != "start"
        position = inside_cones(position) if near else position
        self._filter = [(1.5 * max(1.0, position.violation(self.mu)), -math.inf)]
        crawled = shifted = 0
        crawl = _CRAWL * min(1, _MANY_SLACKS / max(len(position.point.w), 1)) ** 0.5
        while crawled < self._patience:
            system = NewtonSystem.barrier(position).rough(self.mu)
            hopeless = self.shift > 1e-2 and not near and position.distance(self.mu) > 0.1
            if hopeless or not system.factor():
                if self._convex_only:
                    raise NotConvexError
                if near and shifted % 5 == 0 and (cured := more_damped(system)):
                    system, position, self._filter = cured, cured.position, self._filter[:1]
                if system.negative and not system.convexify(self.shift, self.mu, near):
                    break
            trial, length = self._search(system, near)
            # With no constraint to restore, the step was too long for lack of any curvature.
            flat = trial is None and not near and position.violation(self.mu) < self.mu
            if flat and not system.shift and system.convexify(self.shift, self.mu):
                trial, length = self._search(system, False)
            shifted = shifted + 1 if system.shift else 0
            self.shift = system.shift
            if trial is None or system.shift > _LOST:
                break
            if not near and system.shift > _DOMINANT:
                trial = _with_tangential_multipliers(trial, system, self.mu)
            position = self._safeguarded(trial)
            check_bounded(position)
            crawled = crawled + 1 if length < crawl else 0
            details = {"length": length}
            if position.distance(self.mu) <= tolerance and self._is_negligible(system):
                return PathPoint(position, self.mu, phase, details, system=system)
            yield Event(position, self.mu, phase, details)
        check_bounded(position, _HUGE**0.75)
        return position

    def _is_negligible(self, system: NewtonSystem) -> bool:
        """Whether the shift is too small to hide a better point."""
        rounding = _ROUNDING_SHIFT if system.nlp.instance.equations.mixed.size else _FLAT_SHIFT
        return system.shift <= min(max(100 * self.mu, rounding), 0.01)

    def _search(self, system: NewtonSystem, near: bool) -> tuple[Position | None, float]:
        """The next position, and the step's length."""
        position, mu, nlp = system.position, self.mu, system.nlp
        point, residual = position.point, position.barrier_residual(mu)
        direction = system.solve(residual)
        # A limit that mixes controls may be a cone, whose curvature spoils a longer step.
        if near and not (system.shift or nlp.instance.equations.mixed.size):
            residual, direction = centrality_corrected(system, residual, direction, mu, self._share)
        violation, cost = position.violation(mu), barrier_cost(position, mu)

        fall = -_slope(position, direction, mu) if violation < 1e-4 else 0.0
        noise = 1e-14 * (1 + abs(cost))

        def accepts(trial: Position, length: float) -> bool:
            if not trial.at.finite:
                return False
            new_violation, new_cost = trial.violation(mu), barrier_cost(trial, mu) - noise
            if new_violation < mu and abs(new_cost - cost) < 1e-3 * mu:
                return True  # so close that the measures say nothing
            if any(new_violation >= v and new_cost >= f for v, f in self._filter):
                return False
            if fall > 0 and length * fall**2.3 > violation**1.1:
                return new_cost <= cost - 1e-4 * length * fall
            entry = (1 - 1e-5) * violation, cost - 1e-5 * violation
            if new_violation < entry[0] or new_cost < entry[1]:
                self._filter.append(entry)
                return True
            return False

        length = first = longest_step(point.w, direction.w, self._share)
        while length > _SHORTEST * first:
            trial = stepped(position, direction, length, self._share, near)
            if accepts(trial, length):
                return trial, length
            if length == first and trial.at.finite:
                # Second-order corrections keep curved constraints from blocking long steps.
                bent, reach, worst = residual, length, math.inf
                for _ in range(3):
                    if not (trial.at.finite and trial.violation(mu) < worst):
                        break
                    worst, there = 0.9 * trial.violation(mu), trial.barrier_residual(mu)
                    bent = bent._replace(
                        c=reach * bent.c + there.c, gap=reach * bent.gap + there.gap
                    )
                    corrected = system.solve(bent)
                    reach = longest_step(point.w, corrected.w, self._share)
                    trial = stepped(position, corrected, reach, self._share, near)
                    if accepts(trial, length):
                        return trial, reach
            length /= 2
        return None, 0.0

    def _safeguarded(self, position: Position) -> Position:
        """Let w catch up with g, and keep η within reach of μ/w."""
        w = np.maximum(position.point.w, position.g(self.mu) - _NOISE)
        central = self.mu / w
        return position.paired(w, position.point.eta.clip(1e-8 * central, 1e8 * central))
