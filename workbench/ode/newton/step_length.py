"""Steps that keep slacks and multipliers positive, and are as long as that allows."""

from __future__ import annotations

import numpy as np

from workbench.ode.collocation.transcription import Point
from workbench.ode.newton.cones import along_cones
from workbench.ode.newton.system import NewtonSystem, Position, Residual

_LEAST_KEPT = 0.05  # of a multiplier in one step
_CORRECTORS = 2  # each costs a solve, and a third seldom lengthens the step


def longest_step(values: np.ndarray, change: np.ndarray, share: float) -> float:
    """The longest step up to 1 that takes at most `share` of each positive value."""
    return share / max(share, -(change / values).min(initial=0.0))


def stepped(
    position: Position, direction: Point, length: float, share: float, near: bool = False
) -> Position:
    """Move by `length`; η goes as far as it stays positive.

    `near` the path, a few points that leave their limits do not hold η back at all the others.
    """
    point, nlp = position.point, position.nlp
    dual_length = longest_step(point.eta, direction.eta, share)
    if near and dual_length < 1:
        # On a curved limit η is the controls' curvature too. If it fell while x and λ stood
        # still, the next step would be longer by as much, and be cut shorter.
        kept = np.full(len(point.eta), _LEAST_KEPT)
        nlp.split(kept)[0][:, nlp.instance.equations.mixed] **= length
        eta = np.maximum(point.eta + direction.eta, kept * point.eta)
    else:
        eta = point.eta + dual_length * direction.eta
    x, lam = point.x + length * direction.x, point.lam + length * direction.lam
    trial = position.step_to(Point(x, lam, point.w + length * direction.w, eta))
    if near and nlp.instance.cones:
        return along_cones(trial, point, direction, _LEAST_KEPT**length)
    return trial


def centrality_corrected(
    system: NewtonSystem, residual: Residual, direction: Point, mu: float, share: float
) -> tuple[Residual, Point]:
    """Steer the few pairs that end the step early back towards the others.

    These are Gondzio's centrality correctors, Comput. Optim. Appl. 6 (1996).
    """
    point = system.position.point
    length = longest_step(point.w, direction.w, share)
    for _ in range(_CORRECTORS):
        if length == 1:
            break
        reach = min(1.0, 1.5 * length + 0.2)
        products = (point.w + reach * direction.w) * (point.eta + reach * direction.eta)
        linear = (1 - reach) * point.w * point.eta + reach * mu
        push = np.maximum(np.clip(products, 0.1 * linear, 10 * linear) - products, -10 * linear)
        steered = residual._replace(pairing=residual.pairing - push / reach)
        trial = system.solve(steered)
        if not (longer := longest_step(point.w, trial.w, share)) > length + 0.02:
            break
        residual, direction, length = steered, trial, longer
    return residual, direction
