"""The immutable form of an optimal control problem for ordinary differential equations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from workbench.errors import ProblemError
from workbench.model.fields import wording
from workbench.model.formula import CASADI_FUNCTIONS, Formula
from workbench.model.ode_latex import ode_latex
from workbench.model.snapshot import Snapshot
from workbench.model.tables import Table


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
    tables: tuple[Table, ...] = ()
    time_label: str = ""
    time_unit: str = ""

    def functions(self) -> dict[str, Callable]:
        """The whitelist and the problem's tables, on CasADi symbols."""
        return CASADI_FUNCTIONS | {table.name: table.symbolic for table in self.tables}


@dataclass(frozen=True, kw_only=True, repr=False)
class ODESnapshot(Snapshot):
    """A structure with values for its constants."""

    kind: ClassVar[str] = "ode"

    structure: ODEStructure

    def check(self) -> None:
        structure = self.structure
        start = self.finite(structure.start, "time.start")
        if isinstance(structure.end, Variable):
            end = self._check_variable(structure.end, "time.end")
            if structure.end.guess:
                end = min(end, self.finite(structure.end.guess[0], "time.end.guess"))
        else:
            end = self.finite(structure.end, "time.end")
        if end <= start:
            raise ProblemError(
                f"The end ({end:.10g}) must come after the start ({start:.10g}).", "time.end"
            )
        for group in ("states", "controls", "parameters"):
            for variable in getattr(structure, group):
                self._check_variable(variable, f"{group}.{variable.name}")

    def _check_variable(self, variable: Variable, place: str) -> float:
        """Returns the upper bound."""
        _, high = self.check_range(variable.min, variable.max, place)
        for key in ("initial", "final"):
            if formula := getattr(variable, key):
                self.finite(formula, f"{place}.{key}")
        for formula in variable.guess:
            if formula.names - {"pi"} <= self.constants.keys():
                self.finite(formula, f"{place}.guess")
        return high

    def latex(self, brief: bool = False) -> str:
        return ode_latex(self, brief)

    def unworded(self, labels: Mapping[str, str]) -> Self:
        groups: dict[str, Any] = {
            group: tuple(replace(v, label="", unit="") for v in getattr(self.structure, group))
            for group in ("states", "controls", "parameters")
        }
        structure = replace(self.structure, time_label="", time_unit="", **groups)
        return replace(super().unworded(labels), structure=structure)

    def sections(self) -> dict[str, Any]:
        structure = self.structure
        costs = {"running": structure.running.source, "terminal": structure.terminal.source}
        constraints = {
            "path": [c.label for c in structure.path],
            "boundary": [c.label for c in structure.boundary if not c.has_integral],
            "integral": [c.label for c in structure.boundary if c.has_integral],
        }
        return {
            "time": {"start": structure.start.source, "end": structure.end.source}
            | wording(structure.time_label, structure.time_unit),
            **{
                group: {variable.name: variable.source for variable in getattr(structure, group)}
                for group in ("states", "controls", "parameters")
            },
            "definitions": {name: formula.source for name, formula in structure.definitions},
            "dynamics": {v.name: f.source for v, f in zip(structure.states, structure.dynamics)},
            "objective": {
                "sense": "maximize" if structure.maximize else "minimize",
                **({key: cost for key, cost in costs.items() if cost != 0} or {"running": 0}),
            },
            "constraints": {key: labels for key, labels in constraints.items() if labels},
        }
