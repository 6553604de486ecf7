"""A start for controls that must lie on a sphere, as a unit vector does.

To turn round on a sphere, a control has to pass through directions that are worse. In the ball it
goes straight, and where the Hamiltonian is linear it ends on the sphere by itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.ode.structure import Phase
from workbench.ode.formulas.instance import Instance

_FAR = 1e9  # outside any sphere


def filled(instance: Instance) -> Instance | None:
    """The problem in the same unknowns with each such sphere filled; None if it has none."""
    part, structure = instance.equations.point, instance.problem.structure
    rows = dict(enumerate(part.equalities, 1))
    z = np.zeros((3, part.block.size))
    z[1:, instance.controls] = [[_FAR], [-_FAR]]
    middles = (np.arange(instance.equations.segments) + 0.5) / instance.equations.segments
    signs = np.sign(instance.values(np.tile(z, (len(middles), 1)), middles.repeat(3)))
    centre, *far = np.sign(np.nansum(signs.reshape(len(middles), 3, -1), axis=0))
    relations = {}
    for row, label in rows.items():
        controls = part.block.depends[row, instance.controls].sum()
        alone = controls == part.block.depends[row].sum() > 1
        if alone and far[0][row] == far[1][row] == -centre[row] != 0:
            relations[label] = "<=" if centre[row] < 0 else ">="

    def opened(phase: Phase) -> Phase:
        path = (replace(c, relation=relations.get(c.label, c.relation)) for c in phase.path)
        return replace(phase, path=tuple(path))

    if (changed := structure.with_phases(opened)) == structure:
        return None
    ball = Instance(replace(instance.problem, structure=changed), form=instance.form)
    return ball if ball.parameters == instance.parameters else None
