"""BarrierSteps on a quadratic penalty with a barrier: the way to feasibility from anywhere.

The merit function is J − μ∫log w + (‖c‖² + ‖g − w‖²)/2δ. It has a descent direction whatever the
rank of the constraints, and as δ falls its minimisers either become feasible or show which
constraint cannot be met. Steps are damped as in the Levenberg–Marquardt method.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from workbench.ode.collocation.transcription import Point
from workbench.ode.newton import complementarity
from workbench.ode.newton.barrier import barrier_cost, check_bounded
from workbench.ode.newton.events import Event, Halt
from workbench.ode.newton.step_length import longest_step, stepped
from workbench.ode.newton.system import NewtonSystem, Position, Residual
from workbench.status import Status

_HARDEST = 1e-10  # the least δ; below it, the penalty drowns J in rounding
_STEPS_PER_LEVEL = 30  # at one δ, which need not be solved exactly
_SHARE = 0.99  # of the way to a bound that one step may go


class Penalty:
    """Lowers the softness δ until the violation is small."""

    def __init__(self, mu: float, softness: float) -> None:
        self._least_mu = self._mu = mu
        self._softness, self._shift = softness, mu

    def run(
        self, position: Position, goal: float, early_exit: bool = False
    ) -> Generator[Event, None, Position]:
        """Returns a position whose violation is at most `goal`.

        If `early_exit`, the first δ that brings no progress counts as a sign of infeasibility.
        """
        former = self._mu = np.inf
        while True:
            for _ in range(_STEPS_PER_LEVEL):
                # A barrier much weaker than the penalty lets the steps jam against the bounds.
                self._mu = max(self._least_mu, min(self._mu, 0.02 * self._penalty(position)))
                position, length, settled = self._step(self._with_best_slacks(position))
                check_bounded(position)
                yield Event(position, self._mu, "start", {"length": length})
                violation = position.violation(self._least_mu)
                if violation <= goal and (settled or length == 1):
                    return position
                if settled:
                    break
            stuck = violation > 0.5 * former
            if self._softness < _HARDEST or (early_exit and stuck and settled):
                raise Halt(Status.INFEASIBLE, _culprit(position)) if stuck else Halt(Status.STALLED)
            self._softness /= 100 if stuck and settled else 10
            former, self._mu = violation, 3 * self._mu

    def _step(self, position: Position) -> tuple[Position, float, bool]:
        """One damped step. Also says whether little is left to gain at this δ."""
        nlp, point = position.nlp, position.point
        system = NewtonSystem.barrier(position, self._softness)
        while not system.factor(self._shift):
            self._shift = max(4 * self._shift, 1e-2 * self._mu)
            if self._shift > 1e20:
                raise Halt(Status.STALLED)
        residual = self._residual(position)
        direction = system.solve(residual)
        push = self._mu * (1 / point.w - nlp.tether)
        pull = nlp.gradient(position.at, position.at.c / self._softness, push)
        slope = float(pull @ direction.x)
        trial, length = self._search(system, residual, direction, slope)
        curvature = -slope / max(nlp.x_weights @ direction.x**2, 1e-300)
        gain = -slope / (self._least_mu + self._penalty(position))
        undamped = length == 1 and self._shift < 0.3 * curvature
        settled = gain < (0.1 if undamped else 1e-4)
        if length == 1:
            self._shift /= 5
        elif length < 0.3:
            # The curvature that would have made the whole step as short as the accepted one.
            self._shift += curvature * min(0.5 / max(length, 1e-9) - 1, 100)
        return trial, length, settled

    def _search(
        self, system: NewtonSystem, residual: Residual, direction: Point, slope: float
    ) -> tuple[Position, float]:
        position, strict = system.position, system.nlp.layout.strict
        merit = self._merit(position)
        length = first = longest_step(position.point.w[strict], direction.w[strict], _SHARE)
        while length > 1e-8:
            trial = stepped(position, direction, length, _SHARE)
            for corrections_left in range(2 * (length > first / 3), -1, -1):
                if not trial.at.finite:
                    break
                reset = self._with_best_slacks(trial)
                if self._merit(reset) <= merit + 1e-2 * length * slope:
                    return reset, length
                if corrections_left:
                    # Take out what the constraints' curvature added to the linear prediction.
                    eta = position.point.eta + length * direction.eta
                    there = self._residual(trial.paired(trial.point.w, eta))
                    c, gap = (
                        there.c - (1 - length) * residual.c,
                        there.gap - (1 - length) * residual.gap,
                    )
                    back = system.solve(Residual(0 * there.dual, c, gap, 0 * gap))
                    reach = longest_step(trial.point.w[strict], back.w[strict], _SHARE)
                    trial = stepped(trial, back, reach, _SHARE)
            length /= 2
        return position, 0.0

    def _residual(self, position: Position) -> Residual:
        exact, point = position.barrier_residual(self._mu), position.point
        give = np.where(position.nlp.layout.strict, 0.0, self._softness)
        gap = position.g(self._least_mu) - point.w + give * point.eta
        return exact._replace(c=exact.c - self._softness * point.lam, gap=gap)

    def _with_best_slacks(self, position: Position) -> Position:
        """w minimises the merit function where w·(w − g)/δ = μ."""
        g = position.g(self._least_mu)
        give = np.where(position.nlp.layout.strict, 1e-30, self._softness)
        w = complementarity.centred(g, 0 * g, self._mu * give)[0]
        central = self._mu / w
        return position.paired(w, np.clip(position.point.eta, 1e-2 * central, 1e4 * central))

    def _penalty(self, position: Position) -> float:
        nlp, gap = position.nlp, position.g(self._least_mu) - position.point.w
        return float(nlp.c_weights @ position.at.c**2 + nlp.g_weights @ gap**2) / (
            2 * self._softness
        )

    def _merit(self, position: Position) -> float:
        return barrier_cost(position, self._mu) + self._penalty(position)


def _culprit(position: Position) -> str:
    """Names the constraints that carry the violation or press against it."""
    nlp, equations = position.nlp, position.nlp.instance.equations
    weights = nlp.grid.weights
    lam, end_lam = nlp.split(np.abs(position.point.lam), 1)
    eta, end_eta = nlp.split(position.point.eta)
    states, anchored = equations.states, len(equations.anchored)
    labels = (
        *equations.point.equalities[states:],
        *equations.ends.equalities[anchored:],
        *equations.point.inequalities,
        *equations.ends.inequalities,
    )
    force = np.concatenate([weights @ lam[:, states:], end_lam[anchored:], weights @ eta, end_eta])
    blamed = [labels[i] for i in np.argsort(-force)[:4] if force[i] > 0.05 * force.max()]
    return f"In conflict with the dynamics or each other: {'; '.join(blamed)}." if blamed else ""
