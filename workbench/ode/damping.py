"""A cure for the negative curvature that Radau collocation adds to some problems.

Radau's quadrature of y·y′ is off by half the square of the state's highest mode on each interval.
Where the Lagrangian holds such a product with the wrong sign and the control is cheap (on a
singular arc, say), a control that rings from stage to stage gains O(h) that the true problem does
not offer. A penalty on that mode takes the gain away, and is of the scheme's own order elsewhere.
It is used only when the inertia calls for it, and never at a switch, which it would pin to a break.
"""

from __future__ import annotations

import numpy as np

from workbench.ode.newton import NewtonSystem, Position

_STRENGTHS = 4.0 ** np.arange(-1, 4)
_SAFETY = 3.0


def damped(position: Position, strength: float) -> Position:
    """Damp each state where one of its controls is free. This changes the transcription."""
    nlp, point = position.nlp, position.point
    if strength:
        instance, block = nlp.instance, nlp.instance.equations.point.block
        active = nlp.grid.by_interval(nlp.split(point.w < point.eta)[0]).any(axis=1)
        free = ~(active @ block.depends[block.inequalities, instance.controls])
        steers = block.depends[1 : 1 + instance.states.stop, instance.controls]
        nlp.damping = strength * (free @ steers.T)
    else:
        nlp.damping = np.zeros((1, 1))
    return Position(nlp, point, position.at)


def redamped(position: Position) -> Position:
    """The same strength, where the controls are free now."""
    strength = position.nlp.damping.max()
    return damped(position, strength) if strength else position


def cure(system: NewtonSystem) -> NewtonSystem | None:
    """A system with more damping, if that removes most of this one's negative curvature."""
    position, nlp = system.position, system.nlp
    former = nlp.damping

    def trial(strength: float) -> NewtonSystem:
        damped_system = NewtonSystem.barrier(damped(position, strength))
        damped_system.factor()
        return damped_system

    def helps(strength: float) -> bool:
        return 0 <= trial(strength).negative <= system.negative // 3

    stronger = _STRENGTHS[_STRENGTHS > former.max()]
    if system.negative > 0 and stronger.size and helps(stronger[-1]):
        return trial(_SAFETY * next(filter(helps, stronger)))
    nlp.damping = former
    return None
