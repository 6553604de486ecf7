"""The immutable form of an optimal control problem for ordinary differential equations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from workbench.errors import ProblemError
from workbench.model.fields import wording
from workbench.model.ode.latex import ode_latex
from workbench.model.ode.scenery import Scenery
from workbench.model.ode.structure import ODEStructure, Variable
from workbench.model.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True, repr=False)
class ODESnapshot(Snapshot):
    """A structure with values for its constants."""

    kind: ClassVar[str] = "ode"

    structure: ODEStructure
    scenery: Scenery | None = None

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
        return ode_latex(self.structure, self.constants, brief)

    def unworded(self, labels: Mapping[str, str]) -> Self:
        groups: dict[str, Any] = {
            group: tuple(replace(v, label="", unit="") for v in getattr(self.structure, group))
            for group in ("states", "controls", "parameters")
        }
        structure = replace(self.structure, time_label="", time_unit="", **groups)
        return replace(super().unworded(labels), structure=structure, scenery=None)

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
            "scene": self.scenery.source if self.scenery else {},
        }
