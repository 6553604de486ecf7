"""The coercivity constant: the least curvature of the Lagrangian along the linearised equalities.

As in Dontchev, Hager and Veliov, it is measured against the squared L² norm of the controls (with
the static unknowns), and over all directions, whether or not a bound blocks them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from workbench.ode.newton.system import Position

_NEGLIGIBLE = 1e-4  # in scaled units


def _test(position: Position, norm: np.ndarray) -> Callable[[float], bool]:
    """Whether the curvature exceeds a multiple of the norm, read from the inertia."""
    nlp, point = position.nlp, position.point
    hessian, jacobian = nlp.hessian(point, 0 * point.w), nlp.jacobian(position.at)
    norm = norm.copy()
    norm[nlp.layout.state_index] = 0.0

    def exceeds(constant: float) -> bool:
        nlp.saddle_point.factor(hessian, jacobian, -constant * norm)
        return nlp.saddle_point.negative() == 0

    return exceeds


def is_coercive(position: Position) -> bool:
    return _test(position, np.ones(len(position.point.x)))(_NEGLIGIBLE)


def coercivity(position: Position) -> float:
    """In the user's units. It is infinite if the equalities leave nothing free."""
    nlp = position.nlp
    norm = nlp.sizes**2 / nlp.scaling.objective
    timing = nlp.instance.timing(position.trajectory.parameters)
    norm[nlp.layout.control_index] *= timing.pace(nlp.grid.tau)[:, None]
    free = np.append(nlp.layout.control_index, nlp.layout.parameter_index)
    exceeds, unit = _test(position, norm), 1e-9 / norm[free].max(initial=1e-300)
    low, high = -45.0, 45.0  # the constant is unit·sinh of a number between these
    if exceeds(unit * np.sinh(high)):
        return float("inf")
    for _ in range(26):
        middle = (low + high) / 2
        low, high = (middle, high) if exceeds(unit * np.sinh(middle)) else (low, middle)
    return float(unit * np.sinh(low))
