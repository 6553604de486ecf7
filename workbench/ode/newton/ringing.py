"""A cure for the negative curvature that Radau collocation adds to some problems.

Radau's quadrature of y·y′ is off by half the square of the state's highest mode on each interval.
Where the Lagrangian holds such a product with the wrong sign and the control is cheap (on a
singular arc, say), a control that rings from stage to stage gains O(h) that the true problem does
not offer. A penalty on that mode takes the gain away, and is of the scheme's own order elsewhere.
It is used only when the inertia calls for it, and never at a switch, which it would pin to a break.
"""

from __future__ import annotations

import numpy as np

from workbench.ode.newton.curvature import has_products
from workbench.ode.newton.system import NewtonSystem, Position

_STRENGTHS = 4.0 ** np.arange(-3, 3)  # tried in turn, around the scaled curvature of 1
_SAFETY = 3.0  # on the weakest that works, so that it still does after a few steps
_REACH = 2  # intervals beyond a free arc, where ringing would otherwise start and spread


def first_damping(stiffness: np.ndarray) -> np.ndarray:
    """A precaution while the curvature is unknown. But a stiff state truly leaps as it settles."""
    return np.where(stiffness > 1, 0.0, 1.0)


def damped(position: Position, strength: float) -> Position:
    """Damp each state where a control that reaches it is free. This changes the transcription."""
    nlp, point = position.nlp, position.point
    if strength:
        instance, block = nlp.instance, nlp.instance.equations.point.block
        tight = nlp.split(point.w < point.eta)[0]
        # The sides of a kink only define its unknown, and leave the controls free.
        tight[:, tight.shape[1] - instance.equations.point.kink_sides :] = False
        active = nlp.grid.by_interval(tight).any(axis=1)
        free = ~(active @ block.depends[block.inequalities, instance.controls])
        for _ in range(_REACH):
            free[1:] |= free[:-1]
            free[:-1] |= free[1:]
        nlp.damping = strength * (free @ instance.equations.reached.T)
    else:
        nlp.damping = np.zeros((1, 1))
    return Position(nlp, point, position.at)


class DampingSchedule:
    """Moves the damping with the free arcs, and lowers it until it has proved to be needed."""

    def __init__(self) -> None:
        self._strength, self._raised = 0.0, 0

    def __call__(self, position: Position) -> Position:
        strength = float(position.nlp.damping.max())
        self._raised += strength > self._strength
        self._strength = strength if self._raised > 1 else strength / 8 * (strength > 1)
        return damped(position, self._strength) if strength else position


def more_damped(system: NewtonSystem) -> NewtonSystem | None:
    """A system with more damping, if that removes most of this one's negative curvature."""
    position, nlp = system.position, system.nlp
    former = nlp.damping

    def trial(strength: float) -> NewtonSystem:
        damped_system = NewtonSystem.barrier(damped(position, strength))
        damped_system.factor()
        return damped_system

    def helps(strength: float) -> bool:
        return 0 <= trial(strength).negative <= system.negative // 10

    stronger = _STRENGTHS[former.max() < _STRENGTHS]
    may_ring = system.negative > 0 and has_products(nlp, position.point)
    if may_ring and stronger.size and helps(stronger[-1]):
        return trial(_SAFETY * next(filter(helps, stronger)))
    nlp.damping = former
    return None
