"""What the rows along the horizon and those of the ends are both made from."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import casadi as ca

from workbench.model.formulas.arithmetic import minus, split, stacked, symbolic
from workbench.model.formulas.formula import Formula
from workbench.model.ode.reduction import PhaseSymbols, Reduced
from workbench.model.ode.structure import Constraint, ODEStructure, Variable
from workbench.model.ode.timeline import Timeline
from workbench.ode.symbols.clock import Clock
from workbench.ode.symbols.edges import Edge
from workbench.ode.symbols.kinks import Lift
from workbench.ode.symbols.scopes import named

RELATIONS = {"min": ">=", "max": "<=", "fixed": "=="}


@dataclass(frozen=True)
class Blueprint:
    """All that decides the standard form. The constants' values count only through it."""

    structure: ODEStructure
    fixed: frozenset[Variable]  # those whose min is their max
    timeline: Timeline
    reductions: tuple[Reduced, ...]
    explicit: bool
    lift: Lift
    closed: bool
    edges: tuple[Edge, ...]

    def limits(self, variable: Variable) -> tuple[str, ...]:
        """Which of "min", "max" and "fixed" hold."""
        if variable in self.fixed:
            return ("fixed",)
        return tuple(key for key in ("min", "max") if getattr(variable, key))


class Shared:
    """The constants, the static unknowns and the clock."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.structure = blueprint, blueprint.structure
        self.functions = self.structure.functions()
        self.constants, self.tau = ca.SX.sym("c", len(self.structure.constants)), ca.SX.sym("tau")
        own = ca.SX.sym("p", len(self.structure.parameters))
        self.names: dict[str, Any] = {"pi": math.pi, **named(self.structure.parameters, split(own))}
        self.names.update(zip(self.structure.constants, split(self.constants)))
        self.clock = clock = Clock(blueprint.timeline, self.tau, self.number)
        self.names = {"t0": clock.knots[0], **self.names, "tf": clock.knots[-1]}
        self.parameters, self.statics = own, stacked(own, clock.unknowns)

    def number(self, formula: Formula) -> Any:
        return formula.evaluate(self.names, self.functions)

    def bound(self, variable: Variable, key: str, value: Any) -> tuple[str, Any]:
        """The label of a limit, and what it leaves of room."""
        limit = variable.max if key == "max" else variable.min
        assert limit is not None
        gap = minus(value, self.number(limit))
        return f"{variable.name} {RELATIONS[key]} {limit.text}", -gap if key == "max" else gap

    def derivatives(
        self, reduced: Reduced, orders: Sequence[int], names: Mapping
    ) -> Iterator[ca.SX]:
        """Of an equality, at these values of t, the states and perhaps the controls."""
        phase = self.structure.phases[reduced.phase]
        own = {
            name: ca.SX.sym("own")
            for name in ("t", *(v.name for v in phase.states + phase.controls))
        }
        fixed = {
            v.name: self.number(v.min)
            for v in phase.controls
            if v.min and v in self.blueprint.fixed
        }
        levels = PhaseSymbols.of(self.structure, phase, self.names | own | fixed).levels(
            reduced.rule
        )
        # A lower derivative can look as if it held a control, whose factor is then zero.
        values = stacked(*(names.get(name, 0.0) for name in own))
        for order, level in enumerate(islice(levels, max(orders, default=-1) + 1)):
            if order in orders:
                yield ca.substitute(level, stacked(*own.values()), symbolic(values))


def gap(rule: Constraint, left: Any, right: Any) -> Any:
    """What is 0 for an equality, and at least 0 for an inequality."""
    return -minus(left, right) if rule.relation == "<=" else minus(left, right)
