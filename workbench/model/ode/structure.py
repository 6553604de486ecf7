"""The formulas of a problem for ordinary differential equations, each of a single number."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

from workbench.model.data.tables import Lookup
from workbench.model.fields import wording
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.functions import CASADI_FUNCTIONS

HIDDEN = "·"  # begins the names that the program makes; no formula of a user can hold it
SHARE = f"{HIDDEN}share"  # in a guess: of the whole horizon, from 0 to 1


@dataclass(frozen=True)
class Variable:
    """A state, a control, an algebraic unknown, a static parameter or a free time."""

    name: str
    initial: Formula | None = None  # this and the next three are formulas of constants
    final: Formula | None = None
    min: Formula | None = None
    max: Formula | None = None
    guess: tuple[Formula, ...] = ()  # none, one formula of constants and times, or (start, end)
    label: str = ""
    unit: str = ""
    algebraic: bool = False

    @property
    def source(self) -> dict[str, Any]:
        """What a problem file holds."""
        keys = ("initial", "final", "min", "max")
        entry = {key: value.source for key in keys if (value := getattr(self, key))}
        guess = [formula.source for formula in self.guess]
        entry |= {"guess": guess if len(guess) > 1 else guess[0]} if guess else {}
        return entry | wording(self.label, self.unit)


Time = Formula | Variable  # given, or free


@dataclass(frozen=True)
class Constraint:
    label: str  # its text
    left: Formula
    relation: str  # "<=", ">=" or "=="
    right: Formula
    place: str = field(default="", compare=False)

    @property
    def has_integral(self) -> bool:
        return "integral" in self.left.calls | self.right.calls

    @property
    def names(self) -> frozenset[str]:
        return self.left.names | self.right.names


@dataclass(frozen=True, kw_only=True)
class Phase:
    """A stretch of time with all that holds in it. A problem without phases has one, unnamed."""

    name: str
    end: Time | None
    duration: Time | None
    states: tuple[Variable, ...]  # with the values at this phase's own ends
    controls: tuple[Variable, ...]  # and algebraic unknowns, which the solvers treat alike
    definitions: tuple[tuple[str, Formula], ...]
    dynamics: tuple[Formula, ...]  # in the order of the states
    running: Formula
    path: tuple[Constraint, ...]
    jump: tuple[tuple[str, Formula], ...] = ()  # at its start, in the terms of the phase before

    def place(self, key: str) -> str:
        return f"phases.{self.name}.{key}" if self.name else key

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and all that their definitions use."""
        needed = set(names)
        for name, formula in reversed(self.definitions):
            if name in needed:
                needed |= formula.names
        return needed

    @property
    def formulas(self) -> list[Formula]:
        """All that are evaluated along the phase."""
        sides = [side for rule in self.path for side in (rule.left, rule.right)]
        return [*dict(self.definitions).values(), *self.dynamics, self.running, *sides]


@dataclass(frozen=True, repr=False)
class Measurement:
    """Readings of a formula. Each adds ((model − value) / (sigma · scale))² to the cost."""

    name: str
    model: Formula
    t: tuple[float, ...]
    value: tuple[float, ...]
    sigma: tuple[float, ...] | None  # if each reading has its own
    scale: Formula | None  # a sigma for all, of constants
    origin: str = field(default="", compare=False)  # the file, its columns and its rows
    doubts: tuple[str, ...] = field(default=(), compare=False)

    @property
    def weights(self) -> tuple[float, ...]:
        """1/σ of each reading, without the `scale`."""
        return tuple(1 / sigma for sigma in self.sigma or [1.0] * len(self.t))

    @property
    def summary(self) -> str:
        span = f"t from {min(self.t):.6g} to {max(self.t):.6g}"
        values = f"values from {min(self.value):.6g} to {max(self.value):.6g}"
        return f"{len(self.t):,} readings, with {span} and {values}. {self.origin}".strip()


@dataclass(frozen=True, kw_only=True)
class ODEStructure:
    """The formulas of a problem, without the values of its constants."""

    constants: tuple[str, ...]
    parameters: tuple[Variable, ...]
    start: Time
    phases: tuple[Phase, ...]
    maximize: bool
    terminal: Formula  # here and in `boundary`, a bare state means its final value
    boundary: tuple[Constraint, ...]  # boundary and integral constraints
    measurements: tuple[Measurement, ...] = ()
    tables: tuple[Lookup, ...] = ()
    time_label: str = ""
    time_unit: str = ""
    substituted: tuple[str, ...] = ()  # definitions that the user wrote as algebraic unknowns
    touches: tuple[tuple[Formula, Formula], ...] = ()  # waypoints, and the limits that they lie on

    @cached_property
    def states(self) -> tuple[Variable, ...]:
        """With the values at the two ends of the horizon, and the bounds that always hold."""
        columns = zip(*(phase.states for phase in self.phases))
        return tuple(replace(_common(column), final=column[-1].final) for column in columns)

    @cached_property
    def controls(self) -> tuple[Variable, ...]:
        """Those of all phases, with the bounds that hold wherever they exist."""
        named: dict[str, list[Variable]] = {}
        for phase in self.phases:
            for control in phase.controls:
                named.setdefault(control.name, []).append(control)
        return tuple(map(_common, named.values()))

    @cached_property
    def path(self) -> tuple[Constraint, ...]:
        """Those of all phases, each once."""
        return tuple({rule.label: rule for phase in self.phases for rule in phase.path}.values())

    @cached_property
    def defined(self) -> tuple[str, ...]:
        """The definitions of all phases, each after those that it uses in any of them."""
        if len(self.phases) == 1:
            return tuple(name for name, _ in self.phases[0].definitions)
        uses: dict[str, dict[str, None]] = {}
        for phase in self.phases:
            own = dict(phase.definitions)
            for name, formula in own.items():
                uses.setdefault(name, {}).update(dict.fromkeys(sorted(formula.names & own.keys())))
        return tuple(TopologicalSorter(uses).static_order())

    @property
    def at_ends(self) -> list[Formula]:
        """The terminal cost, and the sides of boundary and integral constraints."""
        return [self.terminal, *(side for c in self.boundary for side in (c.left, c.right))]

    @cached_property
    def is_classic(self) -> bool:
        """One phase from a given start, without readings, waypoints or algebraic unknowns."""
        own_at = any(table.name == "at" for table in self.tables)
        return not (
            self.phases[0].name
            or self.measurements
            or self.substituted
            or isinstance(self.start, Variable)
            or any(control.algebraic for control in self.controls)
            or (not own_at and any("at" in formula.calls for formula in self.at_ends))
        )

    @property
    def terms(self) -> int:
        """The numbers, names and operations in the dynamics, the cost and the constraints."""
        first, *others = (phase.formulas for phase in self.phases)
        further = {formula for formulas in others for formula in formulas}.difference(first)
        return sum(formula.size for formula in (*first, *further, *self.at_ends))

    def functions(self) -> dict[str, Callable]:
        """The whitelist and the problem's tables, on CasADi symbols."""
        return CASADI_FUNCTIONS | {table.name: table.symbolic for table in self.tables}

    def with_phases(self, change: Callable[[Phase], Phase]) -> ODEStructure:
        return replace(self, phases=tuple(map(change, self.phases)))


def _common(alike: Iterable[Variable]) -> Variable:
    first, *others = alike
    differing = [
        k for k in ("min", "max") if any(getattr(v, k) != getattr(first, k) for v in others)
    ]
    return replace(first, **dict.fromkeys(differing)) if differing else first  # type: ignore[arg-type]
