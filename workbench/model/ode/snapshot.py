"""The immutable form of an optimal control problem for ordinary differential equations."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from workbench.errors import ProblemError
from workbench.model.fields import wording
from workbench.model.formulas.syntax import cleaned
from workbench.model.ode.latex import ode_latex
from workbench.model.ode.reduction import Reduced, reductions
from workbench.model.ode.rewriting.substitution import substituted
from workbench.model.ode.rewriting.tangency import with_tangents
from workbench.model.ode.scenery import Scenery
from workbench.model.ode.structure import ODEStructure, Phase, Variable
from workbench.model.ode.timeline import Schedule
from workbench.model.snapshot import Snapshot

_GROUPS = ("states", "controls", "algebraic", "parameters")


@dataclass(frozen=True, kw_only=True, repr=False)
class ODESnapshot(Snapshot):
    """A structure with values for its constants."""

    kind: ClassVar[str] = "ode"

    structure: ODEStructure
    scenery: Scenery | None = None
    # The sections as JSON, where the structure no longer shows what was written: it has merged
    # the phases, and written out the vectors.
    stated: str = ""

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.structure, self.number)

    @cached_property
    def reductions(self) -> tuple[Reduced, ...]:
        """The path equalities that are differentiated."""
        schedule = self.schedule
        phases = np.arange(len(self.structure.phases) + 1)
        times = schedule.guess()[np.searchsorted(schedule.timeline.phases, phases)]
        return reductions(self.structure, dict(self.constants), self.number, times)

    @property
    def rewritten(self) -> ODESnapshot:
        """The same problem as the solvers prefer it; see the folder `rewriting`."""
        return self._rewritten or self

    @cached_property
    def _rewritten(self) -> ODESnapshot | None:
        if self.structure.is_classic:
            return None
        structure = substituted(self.structure, self.number)
        structure = with_tangents(self) if structure is self.structure else structure
        return None if structure is self.structure else replace(self, structure=structure).rewritten

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = (doubt for own in self.structure.measurements for doubt in own.doubts)
        return (*super().warnings, *doubts)

    def check(self) -> None:
        structure, _ = self.structure, self.schedule
        for phase in structure.phases:
            for group, variables in (("states", phase.states), ("controls", phase.controls)):
                for variable in variables:
                    section = "algebraic" if variable.algebraic else group
                    self._check_variable(variable, self._place(phase, section, variable.name))
        for variable in structure.parameters:
            self._check_variable(variable, f"parameters.{variable.name}")
        for before, after in pairwise(structure.phases):
            self._check_continuity(before, after)
        for measurement in structure.measurements:
            place = f"measurements.{measurement.name}.sigma"
            if measurement.scale and not self.finite(measurement.scale, place) > 0:
                raise ProblemError("sigma must be positive.", place)
        if not structure.is_classic:
            _ = self.reductions, self.rewritten

    def _place(self, phase: Phase, group: str, name: str) -> str:
        own = self._stated.get("phases", {}).get(phase.name, {}).get(group, {})
        return (
            phase.place(f"{group}.{name}") if name.partition("[")[0] in own else f"{group}.{name}"
        )

    def _check_variable(self, variable: Variable, place: str) -> None:
        self.check_range(variable.min, variable.max, place)
        for key in ("initial", "final"):
            if formula := getattr(variable, key):
                self.finite(formula, f"{place}.{key}")
        for formula in variable.guess:
            if formula.names - {"pi"} <= self.constants.keys():
                self.finite(formula, f"{place}.guess")

    def _check_continuity(self, before: Phase, after: Phase) -> None:
        for old, new in zip(before.states, after.states):
            if old.final and new.initial and new.name not in dict(after.jump):
                left, right = self.number(old.final), self.number(new.initial)
                if abs(left - right) > 1e-12 * abs(left):
                    raise ProblemError(
                        f"{new.name} ends {before.name} at {left:.10g}, so it cannot begin "
                        f"{after.name} at {right:.10g}. For a jump, write jump = "
                        f"{{ {new.name} = ... }}.",
                        after.place(f"states.{new.name}.initial"),
                    )

    @cached_property
    def _stated(self) -> dict[str, Any]:
        return json.loads(self.stated or "{}")

    def latex(self, brief: bool = False) -> str:
        return ode_latex(self.sections(), self.structure, self.constants, brief)

    def unworded(self, labels: Mapping[str, str]) -> Self:
        def bare(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
            return tuple(replace(v, label="", unit="") for v in variables)

        structure = replace(
            self.structure.with_phases(
                lambda phase: replace(
                    phase, states=bare(phase.states), controls=bare(phase.controls)
                )
            ),
            parameters=bare(self.structure.parameters),
            time_label="",
            time_unit="",
        )
        stated = self.stated and json.dumps(_unworded(self.stated), ensure_ascii=False)
        return replace(super().unworded(labels), structure=structure, scenery=None, stated=stated)

    def sections(self) -> dict[str, Any]:
        scene = {"scene": self.scenery.source if self.scenery else {}}
        if not self.stated:
            return _sections(self.structure) | scene
        sections, numbers = json.loads(self.stated), {c.name: c.source for c in self.declared}
        given = sections.get("constants", {})
        constants = {name: numbers.get(cleaned(name), entry) for name, entry in given.items()}
        return sections | {"constants": constants} | scene


def _unworded(stated: str) -> dict[str, Any]:
    sections = json.loads(stated)
    parts = [sections, *sections.get("phases", {}).values()]
    entries = [
        e for part in parts for g in ("constants", *_GROUPS) for e in part.get(g, {}).values()
    ]
    for entry in (*entries, sections.get("time")):
        for key in ("label", "unit") if isinstance(entry, dict) else ():
            entry.pop(key, None)
    return sections


def _sections(structure: ODEStructure) -> dict[str, Any]:
    """Of a classic problem without vectors."""
    (phase,) = structure.phases
    assert phase.end is not None
    costs = {"running": phase.running.source, "terminal": structure.terminal.source}
    constraints = {
        "path": [c.label for c in phase.path],
        "boundary": [c.label for c in structure.boundary if not c.has_integral],
        "integral": [c.label for c in structure.boundary if c.has_integral],
    }
    return {
        "time": {"start": structure.start.source, "end": phase.end.source}
        | wording(structure.time_label, structure.time_unit),
        **{
            group: {variable.name: variable.source for variable in getattr(structure, group)}
            for group in ("states", "controls", "parameters")
        },
        "definitions": {name: formula.source for name, formula in phase.definitions},
        "dynamics": {v.name: f.source for v, f in zip(phase.states, phase.dynamics)},
        "objective": {
            "sense": "maximize" if structure.maximize else "minimize",
            **({key: cost for key, cost in costs.items() if cost != 0} or {"running": 0}),
        },
        "constraints": {key: labels for key, labels in constraints.items() if labels},
    }
