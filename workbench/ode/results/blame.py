"""The formula or unknown that a failed run is stuck on."""

from __future__ import annotations

import numpy as np

from workbench.ode.formulas.instance import Instance
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.newton.events import Event

_BROKEN = 1e-6  # a scaled defect; with less, the constraints are not the trouble


def stuck_on(event: Event) -> str:
    """A sentence on the largest residual of the optimality system."""
    position, nlp = event.position, event.position.nlp
    instance, equations = nlp.instance, nlp.instance.equations
    parameters = position.trajectory.parameters

    def when(point: int) -> str:
        return f" near t = {instance.time_of(nlp.grid.tau[point], parameters):.4g}" * (point >= 0)

    breaches = np.abs(np.concatenate([position.at.c, np.minimum(position.g(event.mu), 0.0)]))
    breaches *= np.concatenate([nlp.c_weights, nlp.g_weights])
    if breaches.sum() > _BROKEN:
        row = nlp.layout.c.start + int(breaches.argmax())
        label = equations.row_labels[nlp.layout.row_kinds[row]]
        return f"Furthest from holding is {label}{when(int(nlp.layout.row_points[row]))}."
    index = int(np.abs(position.stationarity(event.mu)).argmax())
    return f"Furthest from optimal is {nlp.name_of(index)}{when(int(nlp.layout.x_points[index]))}."


def edge_notes(instance: Instance) -> str:
    """Names the formulas that cease to exist at a given end value."""
    if not instance.form.edges:
        return ""
    plain, notes = Instance(instance.problem), []
    part = plain.equations.point
    for state, key, side, _ in instance.form.edges:
        z, value = plain.generic.copy(), plain.given(key)[state]
        z[state] = value - side * 1e-9 * (abs(value) or 1.0)
        rows = tabulate(part.block.values, z[None], np.full(1, 0.5), plain.constants)[0][0]
        label = plain.equations.row_labels[np.isnan(rows).argmax()]
        name = plain.variables[state].name
        notes.append(
            f"A root or logarithm in {label} is singular at the {key} value {name} = {value:g}; "
            "move that value slightly."
        )
    return " ".join(notes)
