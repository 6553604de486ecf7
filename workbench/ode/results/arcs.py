"""The structure of a solution: bound, free and singular arcs, and touch points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from workbench.model.ode.structure import ODEStructure, Variable
from workbench.ode.collocation.transcription import Point, Transcription
from workbench.ode.formulas.equations import limits_of

# A junction with a Dirac multiplier holds far more than this share of it, a barrier's tail less.
_TAIL = 1e-4
_TOUCH = 0.01  # of the horizon
_FLAT = 1e-6  # scaled ∂²H/∂u² below which the Hamiltonian does not determine the control


@dataclass(frozen=True)
class Arc:
    """A stretch of a control, or of a constraint on the states. A touch has start == end."""

    name: str
    kind: Literal["bound", "free", "singular", "touch"]
    start: float
    end: float
    constraint: str | None = None


def find_arcs(nlp: Transcription, point: Point) -> tuple[Arc, ...]:
    """Arcs of each control in turn, then of each state constraint."""
    instance, grid = nlp.instance, nlp.grid
    equations, block = instance.equations, nlp.layout.blocks[0]
    timing = instance.timing(nlp.trajectory(point.x).parameters)
    edges, times = timing.time_of(np.append(0.0, np.cumsum(grid.weights))), timing.time_of(grid.tau)
    w, eta, relaxed = (nlp.split(rows)[0] for rows in (point.w, point.eta, nlp.relaxed))
    active = (w <= eta) & (relaxed == 0)
    # A row's label may differ between phases, so a holder is a label's place in this list.
    phases = np.take(equations.timeline.phases, grid.point_segments)
    labels = list(dict.fromkeys(["", *equations.point.wording[:, block.inequalities].flat]))
    codes = np.array(
        [list(map(labels.index, row)) for row in equations.point.wording[:, block.inequalities]],
        int,
    )[phases]

    # Where a state starts or ends on its limit, the barrier alone leaves some mass.
    least_mass = 3 * np.sqrt(np.median(point.w * point.eta)) if len(point.w) else 0.0
    state_arcs = []
    for row in np.flatnonzero(~equations.steered):
        near = codes[:, row] * (
            (w[:, row] <= np.maximum(eta[:, row], 1e-5)) & (relaxed[:, row] == 0)
        )
        mass = grid.weights * eta[:, row]
        for own in (slice(*run) for run in _runs(near) if near[run[0]]):
            if active[own, row].any() and mass[own].sum() > least_mass:
                label = labels[near[own.start]]
                state_arcs.append(_contact(label, times[own], mass[own], timing.duration))
    held = np.zeros(len(w), dtype=int)  # the state constraint that is active
    for arc in state_arcs:
        if arc.kind == "bound":
            held[(edges[1:] > arc.start) & (edges[:-1] < arc.end)] = labels.index(arc.name)
    for reduced in instance.problem.reductions:
        held[(phases == reduced.phase) & bool(reduced.order)] = len(labels)
        labels.append(reduced.rule.label)

    rows, columns = block.hessian_entries
    curvature = nlp.hessian(point, 0 * point.w)[: len(w) * len(rows)].reshape(-1, len(w)).T
    kinks = np.char.startswith(np.array(equations.point.inequalities, str), "kink ")
    arcs = []
    for index, control in enumerate(instance.problem.structure.controls, equations.states):
        own = block.depends[block.inequalities, index] & ~kinks
        pressure = np.column_stack([np.zeros(len(w)), active * own * eta])
        bend = np.abs(curvature[:, (rows == index) & (columns == index)]).sum(axis=1) / grid.weights
        holder = np.column_stack([0 * held, codes])[np.arange(len(w)), pressure.argmax(axis=1)]
        # A control that the Hamiltonian does not determine is determined by an active state limit.
        holder = np.where((holder == 0) & (bend < _FLAT), held, holder)
        for span, local in _stretches(instance.problem.structure, control.name, phases):
            ends = edges[span.start : span.stop + 1]
            if local.min and len(set(limits_of(instance.problem, local))) == 1:
                label = f"{control.name} == {local.min.text}"
                arcs.append(Arc(control.name, "bound", float(ends[0]), float(ends[-1]), label))
            else:
                arcs += _control_arcs(control.name, holder[span], bend[span], ends, labels)
    return (*arcs, *state_arcs)


def _stretches(
    structure: ODEStructure, name: str, phases: np.ndarray
) -> Iterator[tuple[slice, Variable]]:
    """The points of each phase that has this control, and the control as it is there."""
    for first, last in _runs(phases):
        for control in structure.phases[phases[first]].controls:
            if control.name == name and not control.algebraic:
                yield slice(first, last), control


def _contact(label: str, times: np.ndarray, mass: np.ndarray, duration: float) -> Arc:
    shares = np.cumsum(mass) / mass.sum()
    first, early, late, last = np.searchsorted(shares, [_TAIL, 0.1, 0.9, 1 - _TAIL])
    if late - early <= 2 or times[late] - times[early] < _TOUCH * duration:
        core = slice(early, late + 1)
        time = float(np.average(times[core], weights=mass[core]))
        return Arc(label, "touch", time, time, label)
    return Arc(label, "bound", float(times[first]), float(times[last]), label)


def _control_arcs(
    name: str,
    holder: np.ndarray,
    bend: np.ndarray,
    edges: np.ndarray,
    labels: list[str],
) -> list[Arc]:
    # A run within one interval and a half is a switch or a ripple, not an arc.
    runs = _runs(holder)
    runs = [
        run
        for run in runs
        if run[1] - run[0] > 4 or edges[run[1]] - edges[run[0]] > np.ptp(edges) / 25
    ] or runs
    arcs: list[Arc] = []
    for number, (first, last) in enumerate(runs):
        start = arcs[-1].end if arcs else float(edges[0])
        end = float(
            (edges[last] + edges[runs[number + 1][0]]) / 2 if number + 1 < len(runs) else edges[-1]
        )
        label = labels[holder[first]] or None
        flat = np.median(bend[first:last]) < _FLAT
        kind: Literal["bound", "free", "singular"] = (
            "bound" if label else "singular" if flat else "free"
        )
        if arcs and (arcs[-1].kind, arcs[-1].constraint) == (kind, label):
            start = arcs.pop().start
        arcs.append(Arc(name, kind, start, end, label))
    return arcs


def _runs(values: np.ndarray) -> list[tuple[int, int]]:
    cuts = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return list(zip(cuts, cuts[1:]))
