"""A linear term that keeps the barrier from pushing an unknown away without limit.

−log w has no minimum, so an unknown with one bound drifts off wherever the cost is flat.
κw − log w has one at w = 1/κ, which is put about one size from the bound: any further, and new
scales would chase the unknown. The idea is that of Wächter and Biegler's κ_d.
"""

from __future__ import annotations

import numpy as np

from workbench.ode.collocation.scaling import at_ends
from workbench.ode.formulas.instance import Instance

_OF_STATES = 0.3  # their dynamics hold them too, and their size is only their range


def tethers(instance: Instance, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """κ for the pointwise inequalities and for those of the ends.

    It holds the sides of kinks, and lone bounds but that of a duration, which had better be too
    long than too short.
    """
    has_lower, equations = np.isfinite(instance.lower), instance.equations
    lone = has_lower != np.isfinite(instance.upper)
    lone[-1] &= not equations.free_time
    if not (lone.any() or equations.lifted):
        return np.zeros(len(equations.point.inequalities)), np.zeros(
            len(equations.ends.inequalities)
        )
    # A far bound is a formality, and must not draw the unknown towards it.
    hold = lone / (1 + np.abs(np.where(has_lower, instance.lower, instance.upper)) / sizes)
    hold[instance.states] *= _OF_STATES
    shares = []
    for part, own in ((equations.point, hold), (equations.ends, at_ends(instance, hold))):
        share = np.zeros(len(part.inequalities))
        share[: part.bounds] = part.block.depends[part.block.inequalities][: part.bounds] @ own
        share[len(share) - part.kink_sides :] = 1.0
        shares.append(share)
    # A norm is held by its bound alone, since its cone is curved.
    point = equations.point
    rows = point.block.depends[point.block.inequalities][point.bounds :]
    shares[0][point.bounds :] *= ~rows[:, equations.norms].any(axis=1)
    return shares[0], shares[1]
