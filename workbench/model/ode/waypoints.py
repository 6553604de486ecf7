"""The values that boundary constraints give single states at the knots."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from workbench.model.formulas.formula import Formula
from workbench.model.formulas.functions import AT, FORMS
from workbench.model.formulas.syntax import Node, written
from workbench.model.ode.structure import ODEStructure
from workbench.model.ode.timeline import Timeline


class Waypoint(NamedTuple):
    state: int
    knot: int
    value: Formula  # of constants
    is_exact: bool  # else it is a limit


def waypoints(structure: ODEStructure, timeline: Timeline) -> Iterator[Waypoint]:
    """Of each constraint like at(x, 2) >= 1 or final(x, climb) == 3."""
    states = [Node("name", state.name) for state in structure.states]
    phases = [phase.name for phase in structure.phases]
    for rule in structure.boundary if len(timeline.phases) > 1 else ():
        for own, other in (rule.left, rule.right), (rule.right, rule.left):
            kind, form, arguments = own.tree
            is_value = other.names <= {"pi", *structure.constants} and other.calls.isdisjoint(
                (*FORMS, AT)
            )
            if not (is_value and kind == "call" and len(arguments) == 2 and arguments[0] in states):
                continue
            if form in ("initial", "final"):
                knot = timeline.knots_of(phases.index(arguments[1].value))[form == "final"]
            else:
                knot = dict(timeline.waypoints).get(written(arguments[1]), -1) if form == AT else -1
            if knot >= 0:
                yield Waypoint(states.index(arguments[0]), knot, other, rule.relation == "==")
