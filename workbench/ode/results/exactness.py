"""Whether a point of the smooth form of abs, max and min is one of the problem as written."""

from __future__ import annotations

import numpy as np

from workbench.ode.formulas.guess import complete
from workbench.ode.newton.events import Event


def lifting_is_exact(answer: Event, tol: float) -> bool:
    """Whether the result stands when abs, max and min take their true values again."""
    position, nlp = answer.position, answer.position.nlp
    if not nlp.instance.equations.lifted:
        return True
    true = complete(nlp.instance, position.trajectory, integrals=False)
    states = nlp.instance.equations.states
    seen = len(nlp.instance.problem.structure.states)
    defects = nlp.split(nlp.evaluate(nlp.scaled(true)).c, 1)[0]
    # Integrals may change, as long as the constraints on them still hold.
    sums = np.cumsum(nlp.grid.weights[:, None] * defects, axis=0)[:, seen:states]
    sums = np.vstack([0 * sums[:1], sums * nlp.scaling.point_rows[1:][seen:states]])
    true.states[nlp.grid.end_rows, seen:] += sums[
        nlp.grid.scheme.stages * nlp.grid.knots.repeat(2)[1:-1]
    ]
    at = nlp.evaluate(nlp.scaled(complete(nlp.instance, true, integrals=False)))
    defects[:, seen:states] = 0.0
    breaches = (
        at.objective - position.at.objective,
        (nlp.grid.weights @ np.abs(defects)).max(),
        np.abs(nlp.split(at.c, 1)[1]).max(initial=0.0),
        -at.g.min(initial=0.0),
    )
    return all(breach <= 30 * tol for breach in breaches)
