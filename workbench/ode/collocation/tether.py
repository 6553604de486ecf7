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
    """κ for the pointwise inequalities, with a row for each segment, and for those of the ends.

    It holds the sides of kinks, and lone bounds but those of the clock: a duration had better be
    too long than too short.
    """
    equations = instance.equations
    point, ends = equations.point, equations.ends
    lower, upper = instance.box(np.arange(equations.segments))
    lone = np.isfinite(lower) != np.isfinite(upper)
    lone[:, instance.clock] = False
    inside, outside = (
        np.zeros((len(lone), len(point.inequalities))),
        np.zeros((1, len(ends.inequalities))),
    )
    if not (lone.any() or equations.lifted):
        return inside, outside[0]
    # A far bound is a formality, and must not draw the unknown towards it.
    hold = lone / (1 + np.abs(np.where(np.isfinite(lower), lower, upper)) / sizes)
    hold[:, instance.states] *= _OF_STATES
    for part, share, own in ((point, inside, hold), (ends, outside, at_ends(instance, hold[:1]))):
        share[:, : part.bounds] = own @ part.block.depends[part.block.inequalities][: part.bounds].T
        share[:, share.shape[1] - part.kink_sides :] = 1.0
    # A norm is held by its bound alone, since its cone is curved.
    rows = point.block.depends[point.block.inequalities][point.bounds :]
    inside[:, point.bounds :] *= ~rows[:, equations.norms].any(axis=1)
    return inside * ~equations.idle[:, point.block.inequalities], outside[0]
