"""End conditions that follow from the others, because the dynamics conserve something.

All four components of a unit quaternion at the end are one condition too many. Collocation does not
conserve the norm exactly, so the discrete problem has no solution, and its multipliers grow without
bound. Such a condition is left out, and the answer stands only if a replay shows that it holds.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from workbench.ode.collocation.scaling import scaling_for
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas.instance import Instance
from workbench.ode.newton.events import Event, until
from workbench.ode.newton.system import Position
from workbench.ode.results.control_curve import limited_controls
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.status import Status

_SUSPECT = 100.0  # a scaled multiplier
_DEPENDENT = 1e6  # the squared step that moves a combination of end conditions by 1
_SOFTNESS = 1e-8  # keeps the solves accurate where conditions are dependent
_NEARLY_FEASIBLE = 1e-2  # further away, large multipliers are no sign of anything


def until_implied(steps: Events) -> Generator[Event, None, Outcome | tuple[int, Position]]:
    """The same steps, until an end condition looks implied. Then its row, and the position."""
    suspect = _SUSPECT

    def finding(position: Position) -> tuple[int, Position] | None:
        nonlocal suspect
        nlp = position.nlp
        rows = _conditions(nlp.instance, nlp.instance.form.waived)
        if not rows:
            return None
        force = np.abs(nlp.split(position.point.lam, 1)[1][rows]).max()
        suspect = max(min(suspect, 3 * force), _SUSPECT)
        if force > suspect and nlp.c_weights @ np.abs(position.at.c) < _NEARLY_FEASIBLE:
            suspect = 3 * force
            efforts, combinations = _efforts(position, rows)
            if efforts[-1] > _DEPENDENT:
                return rows[np.abs(combinations[:, -1]).argmax()], position
        return None

    return until(steps, finding)


def confirmed(outcome: Outcome, answer: Position, tol: float) -> Outcome | None:
    """A solution if what was left out holds by itself, and infeasible if it very nearly does."""
    from workbench.ode.results.replay import replayed  # SciPy's integrators are slow to import

    nlp, waived = answer.nlp, answer.nlp.instance.form.waived
    instance = Instance(nlp.instance.problem, form=replace(nlp.instance.form, waived=()))
    trajectory = nlp.trajectory(answer.point.x)
    whole = scaling_for(instance, trajectory, nlp.scaling.sizes)
    exact = Position(Transcription(instance, nlp.grid, whole), answer.point)
    rows = _conditions(instance, ())
    efforts, combinations = _efforts(exact, rows)
    true = replayed(instance, limited_controls(instance, trajectory), whole)
    misses = (instance.end_values(true.ends())[0] / whole.end_rows)[1:][rows]
    # A condition that is merely hard to influence would be missed by more than the others explain.
    conserved = combinations[:, -len(waived) :].T
    slack = 1e-2 * np.abs(conserved) @ np.abs(misses) + 10 * misses @ misses + 1e-9
    miss, level = np.abs(misses).max(), max(tol, outcome.error_estimate)
    if not (efforts[-len(waived)] > _DEPENDENT and miss < min(1e3 * level, 0.01)):
        return None
    labels = " and ".join(instance.equations.ends.equalities[row] for row in waived)
    if (np.abs(conserved @ misses) < slack).all():
        return outcome._replace(
            cause=f"{outcome.cause} The other end conditions imply {labels}.".strip()
        )
    cause = f"The other conditions leave no room for {labels}, and miss it by a relative {miss:.0e}"
    return Outcome(
        Status.INFEASIBLE, f"{cause}: leave it out, or give more digits.", answer=outcome.answer
    )


def _conditions(instance: Instance, without: tuple[int, ...]) -> list[int]:
    """The equalities of the ends, other than initial values."""
    first, count = len(instance.equations.anchored), len(instance.equations.ends.equalities)
    return [row for row in range(first, count) if row not in without and not instance.form.edges]


def _efforts(position: Position, rows: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs of these end conditions' inverse controllability Gramian."""
    nlp = position.nlp
    places = np.array(rows) - len(nlp.instance.equations.ends.equalities)
    system = nlp.saddle_point
    flat = np.zeros(len(nlp.layout.hessian_entries[0]))
    system.factor(flat, nlp.jacobian(position.at), shift=1.0, softness=_SOFTNESS)
    units = (np.arange(-len(position.at.c), 0) == place for place in places)
    inverse = [-system.solve(0 * position.point.x, 1.0 * unit)[1][places] for unit in units]
    nlp.factor_again()  # the run goes on with its own factors
    return np.linalg.eigh(np.nan_to_num(inverse))
