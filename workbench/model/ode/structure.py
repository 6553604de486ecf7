"""The formulas of a problem for ordinary differential equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from workbench.model.data.tables import Lookup
from workbench.model.fields import wording
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.functions import CASADI_FUNCTIONS


@dataclass(frozen=True)
class Variable:
    """A state, a control, a static parameter or the free final time."""

    name: str
    initial: Formula | None = None  # this and the next three are formulas of constants
    final: Formula | None = None
    min: Formula | None = None
    max: Formula | None = None
    guess: tuple[Formula, ...] = ()  # none, one formula of constants, t and tf, or (start, end)
    label: str = ""
    unit: str = ""

    @property
    def source(self) -> dict[str, Any]:
        """What a problem file holds."""
        keys = ("initial", "final", "min", "max")
        entry = {key: value.source for key in keys if (value := getattr(self, key))}
        guess = [formula.source for formula in self.guess]
        entry |= {"guess": guess if len(guess) > 1 else guess[0]} if guess else {}
        return entry | wording(self.label, self.unit)


@dataclass(frozen=True)
class Constraint:
    label: str  # its text, unique in the problem
    left: Formula
    relation: str  # "<=", ">=" or "=="
    right: Formula

    @property
    def has_integral(self) -> bool:
        return "integral" in self.left.calls | self.right.calls


@dataclass(frozen=True, kw_only=True)
class ODEStructure:
    """The formulas of a problem, without the values of its constants."""

    constants: tuple[str, ...]
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    parameters: tuple[Variable, ...]
    start: Formula
    end: Formula | Variable  # a variable named "tf" if the final time is free
    definitions: tuple[tuple[str, Formula], ...]
    dynamics: tuple[Formula, ...]  # in the order of the states
    maximize: bool
    running: Formula
    terminal: Formula  # here and in `boundary`, a bare state means its final value
    path: tuple[Constraint, ...]
    boundary: tuple[Constraint, ...]  # boundary and integral constraints
    tables: tuple[Lookup, ...] = ()
    time_label: str = ""
    time_unit: str = ""

    @property
    def terms(self) -> int:
        """The numbers, names and operations in the dynamics, the cost and the constraints."""
        sides = [side for rule in self.path + self.boundary for side in (rule.left, rule.right)]
        formulas = [*self.dynamics, *dict(self.definitions).values(), self.running, self.terminal]
        return sum(formula.size for formula in formulas + sides)

    def functions(self) -> dict[str, Callable]:
        """The whitelist and the problem's tables, on CasADi symbols."""
        return CASADI_FUNCTIONS | {table.name: table.symbolic for table in self.tables}
