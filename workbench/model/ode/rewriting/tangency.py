"""A state that must reach its limit at a knot, and cannot turn sharply, has the rate 0 there.

A drone that touches the floor at a waypoint has no vertical speed. Left unsaid, that is enforced
by the limit at the points on either side, whose multipliers grow without bound on finer meshes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from workbench.model.formulas.formula import Formula, parse, part
from workbench.model.formulas.functions import AT
from workbench.model.formulas.syntax import Node
from workbench.model.ode.reduction import Reduced
from workbench.model.ode.structure import Constraint, ODEStructure, Phase
from workbench.model.ode.timeline import Schedule
from workbench.model.ode.waypoints import waypoints

Given = dict[str, Formula]  # the values of states at one knot


class Problem(Protocol):
    """What is needed of a snapshot."""

    @property
    def structure(self) -> ODEStructure: ...
    @property
    def schedule(self) -> Schedule: ...
    @property
    def reductions(self) -> tuple[Reduced, ...]: ...
    @property
    def constants(self) -> Mapping[str, float]: ...
    @property
    def numpy_functions(self) -> Mapping[str, Callable]: ...
    def number(self, formula: Formula) -> float: ...


def with_tangents(problem: Problem) -> ODEStructure:
    """With those rates as boundary constraints, or this very structure if there are none."""
    structure, timeline = problem.structure, problem.schedule.timeline
    if structure.touches or len(timeline.phases) == 1:
        return structure
    given, rules, touches = _given(problem), [], []
    for knot, pair in enumerate(pairwise(timeline.phases), 1):
        before, after = (structure.phases[index] for index in pair)
        for index, state in enumerate(structure.states):
            value = given[knot].get(state.name)
            if (
                value
                and (limits := _touched(problem, (before, after), index, value))
                and all(_lasts(problem, segment, given) for segment in (knot - 1, knot))
                and _is_smooth(structure, before, after, index)
                and _is_free(problem, before, index, given[knot])
                # An equality on the states brings conditions of its own to the knot.
                and all(reduced.phase not in pair for reduced in problem.reductions)
            ):
                rules.append(_at_rest(before, after, index, timeline.times[knot]))
                touches += [(value, limit) for limit in limits]
    if not rules:
        return structure
    return replace(structure, boundary=(*structure.boundary, *rules), touches=tuple(touches))


def _given(problem: Problem) -> list[Given]:
    structure, timeline = problem.structure, problem.schedule.timeline
    given: list[Given] = [{} for _ in timeline.times]
    for index, phase in enumerate(structure.phases):
        for knot, key in zip(timeline.knots_of(index), ("initial", "final")):
            given[knot] |= {s.name: value for s in phase.states if (value := getattr(s, key))}
    for state, knot, value, is_exact in waypoints(structure, timeline):
        given[knot] |= {structure.states[state].name: value} if is_exact else {}
    return given


def _touched(
    problem: Problem, phases: tuple[Phase, Phase], index: int, value: Formula
) -> tuple[Formula, ...]:
    """The limit in each of the two phases, if the value lies on it in both."""
    first, second = (
        {
            side: limit
            for side, limit in _limits(problem.structure, phase, index)
            if problem.number(limit) == problem.number(value)
        }
        for phase in phases
    )
    return next(((first[side], second[side]) for side in first if side in second), ())


def _lasts(problem: Problem, segment: int, given: list[Given]) -> bool:
    """A segment that may have no length would let the state arrive at any speed."""
    first, last = given[segment : segment + 2]
    jumping = {name for phase in problem.structure.phases for name, _ in phase.jump}
    return problem.schedule.length_ranges()[0][segment] > 0 or any(
        problem.number(first[name]) != problem.number(last[name])
        for name in (first.keys() & last.keys()) - jumping
    )


def _limits(structure: ODEStructure, phase: Phase, index: int) -> Iterator[tuple[str, Formula]]:
    """The state's bounds, and the path constraints that amount to one."""
    state, constants = phase.states[index], {"pi", *structure.constants}
    yield from ((side, limit) for side in ("min", "max") if (limit := getattr(state, side)))
    for rule in (rule for rule in phase.path if rule.relation != "=="):
        low, high = (rule.left, rule.right) if rule.relation == "<=" else (rule.right, rule.left)
        for side, own, limit in ("min", high, low), ("max", low, high):
            if own.tree == Node("name", state.name) and limit.names <= constants:
                yield side, limit


def _is_smooth(structure: ODEStructure, before: Phase, after: Phase, index: int) -> bool:
    """Whether the state and its rate are certain to pass the knot without a jump."""
    rate = before.dynamics[index]
    names = before.behind(rate.names)
    defined, later = (
        {name: formula for name, formula in phase.definitions if name in names}
        for phase in (before, after)
    )
    jumping = {control.name for control in before.controls}
    jumping.update(dict(after.jump) if after is not before else ())
    tables = {table.name for table in structure.tables}
    return (
        (rate, defined) == (after.dynamics[index], later)
        and jumping.isdisjoint({before.states[index].name, *names})
        and not any(
            node.kind == "compare" or (node.kind == "call" and node.value in {"where", *tables})
            for formula in (rate, *defined.values())
            for node in formula.nodes()
        )
    )


def _is_free(problem: Problem, phase: Phase, index: int, given: Given) -> bool:
    """Whether the given values leave the rate a choice. Else the condition would repeat them."""
    used, functions = phase.behind(phase.dynamics[index].names), problem.numpy_functions
    samples = np.random.default_rng(0).uniform(0.1, 1.0, (len(used), 4))
    names: dict[str, Any] = dict(zip(sorted(used), samples)) | dict(problem.constants)
    names |= {name: problem.number(value) for name, value in given.items()}
    names |= {name: 0.5 for name in ("t", "t0", "tf") if name not in problem.constants}
    with np.errstate(all="ignore"):
        for name, formula in phase.definitions:
            names |= {name: formula.evaluate(names, functions)} if name in used else {}
        return bool(np.ptp(phase.dynamics[index].evaluate(names, functions)) > 0)


def _at_rest(before: Phase, after: Phase, index: int, time: Formula | None) -> Constraint:
    rate = before.dynamics[index].tree
    if after is before and time:
        instant = part(Node("call", AT, (rate, time.tree)))
    else:
        instant = part(Node("call", "final", (rate, Node("phase", before.name))))
    return Constraint(f"{instant.text} == 0", instant, "==", parse(0))
