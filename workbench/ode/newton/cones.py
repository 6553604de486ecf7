"""Steps that follow a cone c·s² ≥ |u|², as a user writes it or as it stands for a norm.

Newton's step is linear in s, w and η, but near the tip w falls like s² and η grows like 1/s. So
the step would leave the cone, where the Newton matrix is indefinite. Instead s moves back inside,
and the step is taken in η·s, which is the price of the norm and nearly constant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.collocation.transcription import Point
from workbench.ode.newton.system import Position


def inside_cones(position: Position) -> Position:
    """With each s raised until its cone has the room that the slack claims."""
    nlp, point, cones = position.nlp, position.point, position.nlp.instance.cones
    if not (cones and position.at.finite):
        return position
    sizes = nlp.scaling.point_rows[nlp.instance.equations.point.block.inequalities]
    lack = (nlp.split(point.w - position.at.g)[0] * sizes).clip(0)
    x, w = point.x.copy(), point.w.copy()
    for row, column, factor in cones:
        s = nlp.layout.control_index[:, column]
        x[s] = np.sqrt(x[s] ** 2 + lack[:, row] / factor / nlp.sizes[s] ** 2)
    at = nlp.evaluate(x)
    w += (at.g - position.at.g).clip(0) * nlp.layout.strict  # the lower bound of s has more room
    return Position(nlp, replace(point, x=x, w=w), at)


def along_cones(trial: Position, start: Point, direction: Point, kept: float) -> Position:
    """The trial inside its cones. η·s takes the whole step, but keeps the share `kept`."""
    nlp, trial = trial.nlp, inside_cones(trial)
    eta = trial.point.eta.copy()
    for row, column, _ in nlp.instance.cones:
        s = nlp.layout.control_index[:, column]
        own, change = (nlp.split(point.eta)[0][:, row] for point in (start, direction))
        price = own * start.x[s]
        price = np.maximum(price + change * start.x[s] + own * direction.x[s], kept * price)
        nlp.split(eta)[0][:, row] = price / trial.point.x[s]
    return trial.paired(trial.point.w, eta)
