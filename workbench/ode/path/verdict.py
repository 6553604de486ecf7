"""The last checks before a converged iterate is called a solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.adaptivity.accuracy import NOTHING
from workbench.ode.adaptivity.minimum_principle import BetterControl, better_control
from workbench.ode.formulas.instance import Instance
from workbench.ode.formulas.jumps import jumps_along
from workbench.ode.newton.events import Event, Halt
from workbench.ode.newton.unseen import unseen_breach
from workbench.ode.path.goal import Arrival
from workbench.ode.results.exactness import lifting_is_exact
from workbench.ode.results.outcome import Outcome
from workbench.ode.results.recording import Events
from workbench.ode.start.reaching import check_feasible
from workbench.status import Status

# On a fixed mesh the estimate may exceed the tolerance. Beyond this it is no answer at all.
_USELESS = 0.05
_APART = 1.2  # times its error: a larger objective is not zero
_SEAM = 1e-9  # of a formula's size: a smaller jump is rounding, in a formula that rests at zero
_DRIFT = 1e-4  # of an equality that is held by its derivative, relative to its size
_NOTABLE = 1e-5  # the least relative gain of a better control, since it is a first-order guess


def verdict(arrival: Arrival, adaptive: bool) -> Outcome:
    answer, accuracy, status = arrival.here, arrival.accuracy, arrival.status
    nlp, estimate, notes = answer.position.nlp, accuracy.estimate + arrival.pinning, []
    if label := unseen_breach(answer.position):
        cause = f"{label} does not hold. It is far steeper near the guess; try its logarithm."
        return Outcome(Status.STALLED, cause, answer=answer)
    if jumped := _discontinuity(answer) or _drift(answer, estimate):
        return jumped
    if label := _infinite_on_an_edge(answer):
        return Outcome(
            Status.UNDEFINED, f"The result rests where {label} is infinite.", answer=answer
        )
    useless, objective = estimate > _USELESS, abs(answer.position.at.objective)
    noise = max(_APART * estimate * accuracy.size, NOTHING * nlp.scaling.steepness)
    if accuracy.is_zero and objective > noise:
        estimate *= accuracy.size / objective  # it is too small for the tolerance, but not zero
    elif accuracy.is_zero:
        size = accuracy.size * nlp.scaling.objective
        notes.append(
            f"The objective is zero within {max(estimate, objective / accuracy.size) * size:.1e}; "
            f"errors are relative to {size:.1e}."
        )
    if arrival.pins and arrival.pinning > accuracy.tol:
        parameters = answer.position.trajectory.parameters
        time = nlp.instance.time_of(arrival.pins.places[0], parameters)
        notes.append(
            f"The mesh holds a switch at t = {time:.4g} in place, because the Hamiltonian is not "
            "convex in the controls. A better time for it may exist."
        )
        status = Status.STALLED if adaptive else status
    if not adaptive and useless:
        status = Status.MESH_TOO_COARSE
    elif status is not Status.SOLVED or estimate > accuracy.tol:
        advice = "; more intervals would lower it" * (not adaptive)
        notes.append(f"The estimated error on this mesh is {estimate:.1e}{advice}.")
    return Outcome(status, " ".join(notes), estimate, answer)


def minimum_principle(outcome: Outcome, answer: Event) -> tuple[Outcome, BetterControl | None]:
    """The outcome with a warning, if another control has a lower Hamiltonian; and that control."""
    position, instance = answer.position, answer.position.nlp.instance
    size = max(abs(position.at.objective), _NOTABLE)
    least = max(10 * outcome.error_estimate, _NOTABLE) * size
    least += 10 * answer.mu * position.nlp.g_weights.sum()  # what the barrier itself gives away
    if not (better := better_control(position, answer.mu, least)):
        return outcome, None
    time = instance.time_of(better.tau, better.trajectory.parameters)
    warning = (
        f"This is only a local optimum: around t = {time:.4g} another control has a lower "
        "Hamiltonian, so a control that chatters or switches more often would do better."
    )
    return outcome._replace(cause=f"{outcome.cause} {warning}".strip()), better


def post_mortem(furthest: Event) -> Events:
    """Why the path was lost after this point."""
    if jumped := _discontinuity(furthest):
        return jumped
    try:
        yield from check_feasible(furthest.position)
    except Halt as halt:
        if halt.status is Status.INFEASIBLE:
            return Outcome(halt.status, halt.cause)
    return Outcome(Status.STALLED, answer=furthest)


def _discontinuity(answer: Event) -> Outcome | None:
    nlp = answer.position.nlp
    instance, trajectory = nlp.instance, answer.position.trajectory
    for jump in jumps_along(instance, trajectory, moved=True):
        size = nlp.scaling.point_rows[jump.row] * (1.0 if jump.row else nlp.scaling.steepness)
        if abs(jump.change[jump.row]) < _SEAM * size:
            continue
        point = instance.equations.point
        label = ("The running cost", *point.equalities, *point.inequalities)[jump.row]
        time = instance.time_of(jump.tau, trajectory.parameters)
        return Outcome(Status.DISCONTINUOUS, f"{label} jumps at t = {time:.6g}.", answer=answer)
    return None


def _drift(answer: Event, estimate: float) -> Outcome | None:
    """The derivative of an equality misses its jumps, and so can hold while it does not."""
    nlp, instance = answer.position.nlp, answer.position.nlp.instance
    if not instance.problem.reductions:
        return None
    (labels, block), trajectory = instance.equations.kept, answer.position.trajectory
    rows, slopes = block.linearize(
        trajectory.points(), instance.evaluation_tau(nlp.grid), instance.constants
    )
    sizes = np.bincount(
        block.rows, np.abs(slopes).max(axis=0) * nlp.scaling.sizes[block.columns], rows.shape[1]
    )
    for label, broken in zip(labels, (np.abs(rows) > max(_DRIFT, 100 * estimate) * sizes).T[1:]):
        if broken.any():
            time = instance.time_of(nlp.grid.tau[broken.argmax()], trajectory.parameters)
            cause = f"{label} is lost near t = {time:.4g}, where a state would have to jump."
            return Outcome(Status.DISCONTINUOUS, cause, answer=answer)
    return None


def _infinite_on_an_edge(answer: Event) -> str | None:
    """The solver sees formulas a hair inside an edge, where a logarithm is merely large."""
    nlp, edges = answer.position.nlp, answer.position.nlp.instance.form.edges
    if not edges:
        return None
    plain = Instance(nlp.instance.problem, form=replace(nlp.instance.form, edges=()))
    z = answer.position.trajectory.points()
    for state, key, *_ in edges:
        edge = plain.given(key)[state]
        close = max(_SEAM * nlp.scaling.sizes[state], NOTHING)
        z[np.abs(z[:, state] - edge) < close, state] = edge
    share = nlp.grid.weights @ np.isinf(plain.values(z, nlp.grid.tau))
    return plain.equations.row_labels[share.argmax()] if share.max() > _USELESS else None


def exactly_lifted(outcome: Outcome, answer: Event, tol: float) -> Outcome:
    """The outcome, unless the smooth form of abs, max and min has changed the answer."""
    if not lifting_is_exact(answer, tol):
        return Outcome(Status.STALLED, "Its abs or max has no exact smooth form; use CentralPath.")
    return outcome
