"""From the sections of an ODE problem to its checked, immutable form."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Mapping
from functools import partial
from graphlib import CycleError
from itertools import pairwise
from typing import Any

from workbench.errors import ProblemError, at
from workbench.model import fields, limits
from workbench.model.arrays.systems import with_systems
from workbench.model.data.sources import Files
from workbench.model.data.table_reading import read_tables
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.syntax import cleaned
from workbench.model.ode.reading.ends import EndScope
from workbench.model.ode.reading.measurements import read_measurements
from workbench.model.ode.reading.merging import (
    MOVING,
    WORDING,
    PhaseText,
    Written,
    declared,
    listed,
    phase_texts,
)
from workbench.model.ode.reading.phases import PhaseReader, check_distinct, check_same_states
from workbench.model.ode.reading.scope import Context
from workbench.model.ode.scenery import read_scenery
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Constraint, ODEStructure, Phase

# In the order of a file. All but the first two are kept as they are stated; see ODESnapshot.
_SECTIONS = (
    *("title", "description", "constants", "tables", "time", *MOVING, "parameters"),
    *("definitions", "dynamics", "objective", "constraints", "measurements", "phases", "scene"),
)
_UNKNOWNS = (*MOVING, "parameters")
_SENSES = ("minimize", "maximize", "minimise", "maximise", "min", "max")


class ODEReader:
    """Reads one document."""

    def __init__(self, document: Mapping[str, Any], files: Files) -> None:
        self._document = document = with_systems(fields.section(document, "", _SECTIONS))
        self._files = files
        self._time = time = fields.section(document.get("time"), "time", ("end", "start", *WORDING))
        self._objective = fields.section(
            document.get("objective"), "objective", ("running", "terminal", "sense")
        )
        self._constraints = fields.section(
            document.get("constraints"), "constraints", ("path", "boundary", "integral")
        )
        # A constant may be called tf where it is just the fixed final time.
        fixed = isinstance(time.get("end"), str) and time["end"].strip() == "tf"
        free_start = isinstance(time.get("start"), Mapping)
        names = fields.Names(["t", *["tf"] * (not fixed), *["t0"] * free_start])
        constants, tables, parameters = (
            names.declare(document.get(key), key) for key in ("constants", "tables", "parameters")
        )
        self._texts = phase_texts(document, names)
        self._tables = read_tables(tables, files)
        self._context = Context(self._tables)
        self._constants = self._context.read_constants(constants)
        self._parameters = {
            name: declared(entry, f"parameters.{name}", "parameters")
            for name, entry in parameters.items()
        }

    def snapshot(self) -> ODESnapshot:
        document, context = self._document, self._context
        readers = {t.name: PhaseReader(t, context, self._parameters) for t in self._texts}
        check_same_states(readers)
        last = readers[self._texts[-1].name]
        parameters = last.variables(self._parameters, "parameters")
        start = last.time(Written(self._time.get("start", 0), "time.start"), "t0")
        assert start is not None
        phases = self._phases(readers)
        ends = EndScope({name: reader.scope for name, reader in readers.items()})
        measurements = read_measurements(document.get("measurements"), ends, self._files)
        time_label, time_unit = fields.read_wording(self._time, "time")
        terminal = Written(self._objective.get("terminal", 0), "objective.terminal")
        structure = ODEStructure(
            constants=tuple(constant.name for constant in self._constants),
            parameters=parameters,
            start=start,
            phases=phases,
            maximize=self._maximizes(bool(measurements)),
            terminal=ends.one(terminal, ends.check),
            boundary=self._boundary(ends, [c for r in readers.values() for c in r.conditions]),
            measurements=measurements,
            tables=self._tables,
            time_label=time_label,
            time_unit=time_unit,
        )
        _check_whole(structure)
        moving = {v.name for v in (*structure.states, *structure.controls)} | {*structure.defined}
        scenery = read_scenery(
            document.get("scene"), ends.names, moving, context.tables, ends.unchecked
        )
        return ODESnapshot(
            title=fields.text(document.get("title"), "title"),
            description=fields.text(document.get("description"), "description"),
            declared=self._constants,
            tables=self._tables,
            structure=structure,
            scenery=scenery,
            stated=""
            if structure.is_classic and not context.has_arrays
            else self._stated(structure),
        )

    def _phases(self, readers: Mapping[str, PhaseReader]) -> tuple[Phase, ...]:
        self._check_times()
        first, scopes = self._texts[0], {name: reader.scope for name, reader in readers.items()}
        for _, place in first.jump.values():
            raise ProblemError(
                "A jump belongs to the phase that follows it, not to the first.", place
            )
        order, ends = [state.name for state in readers[first.name].states], EndScope(scopes)
        jumps: list[dict[str, Formula]] = [{}]
        for before, text in pairwise(self._texts):
            read = partial(ends.shaped, check=partial(ends.check_instant, phase=before.name))
            jumps.append(readers[text.name].by_state(text.jump, "a jump", read))
        return tuple(reader.phase(order, jump) for reader, jump in zip(readers.values(), jumps))

    def _check_times(self) -> None:
        end, only = self._time.get("end"), self._texts[0]
        if only.name and end is not None:
            raise ProblemError("With phases, the last one's end is the final time.", "time.end")
        if not only.name and end is not None:
            only.times = {"end": Written(end, "time.end")}
        for text in self._texts:
            given = [value for value, _ in text.times.values()]
            if not given or any(isinstance(value, str) and value == "free" for value in given):
                raise _no_end(text)

    def _maximizes(self, has_readings: bool) -> bool:
        if not (
            has_readings or "terminal" in self._objective or any(t.running for t in self._texts)
        ):
            raise ProblemError("Give a running or a terminal cost under [objective].", "objective")
        sense = fields.choice(self._objective.get("sense", "minimize"), "objective.sense", _SENSES)
        if has_readings and sense.startswith("max"):
            raise ProblemError(
                "The misfit of measurements is minimized. Change the sign of the rest instead.",
                "objective.sense",
            )
        return sense.startswith("max")

    def _boundary(self, ends: EndScope, conditions: list[Written]) -> tuple[Constraint, ...]:
        found = [rule for given in conditions for rule in ends.constraints(given, ends.check)]
        for key, entries in self._constraints.items():
            for given in listed(entries, f"constraints.{key}") if key != "path" else ():
                found += (rules := ends.constraints(given, ends.check))
                if key == "integral" and not any(rule.has_integral for rule in rules):
                    raise ProblemError(
                        "An integral constraint needs integral(...), as in integral(u^2) <= 9.",
                        given.place,
                    )
        check_distinct(found)
        return tuple(sorted(found, key=lambda rule: rule.has_integral))

    def _stated(self, structure: ODEStructure) -> str:
        sections = {key: self._document.get(key) for key in _SECTIONS[2:-1] if key != "tables"}
        # The snapshot has the constants that are numbers, and only their order is kept here.
        given = fields.section(sections["constants"], "constants").items()
        arrays = self._context.arrays
        sections["constants"] = {k: v if cleaned(str(k)) in arrays else 0 for k, v in given}
        sections["measurements"] = {
            own.name: {"model": entry["model"], "t": own.t, "value": own.value}
            | {"sigma": own.sigma or entry.get("sigma")}
            for own, entry in zip(structure.measurements, (sections["measurements"] or {}).values())
        }
        return json.dumps(
            {k: self._data(v, k) for k, v in sections.items() if v}, ensure_ascii=False
        )

    def _data(self, value: Any, place: str) -> Any:
        """What TOML can hold. Every value has been read before, unless all phases replace it."""
        if isinstance(value, str | bool) or (isinstance(value, float) and value % 1 > 0):
            return value  # the parser is slow for long lists
        with at(place):
            value = self._context.plain(value, self._context.arrays)
            if isinstance(value, Mapping):
                named = place.endswith(_UNKNOWNS)  # there None is a variable without keys
                given: dict[str, Any] = {
                    str(k): {} if v is None else v
                    for k, v in value.items()
                    if named or v is not None
                }
                return {key: self._data(item, f"{place}.{key}") for key, item in given.items()}
            if isinstance(value, list | tuple):
                return ["free" if item is None else self._data(item, place) for item in value]
            if isinstance(value, str | bool):
                return value
            if isinstance(value, numbers.Real) and abs(value) == math.inf:
                return str(float(value))
            return self._context.parsed(value).source


def _no_end(text: PhaseText) -> ProblemError:
    if text.name:
        return ProblemError(
            "Give the phase an end or a duration: end = 1, or end = { guess = 1 } if it is free.",
            f"phases.{text.name}",
        )
    return ProblemError(
        "Give the final time under [time]: end = 1, or end = { guess = 1 } if it is free.",
        "time.end",
    )


def _check_whole(structure: ODEStructure) -> None:
    """What only shows once the phases are taken together."""
    count = sum(map(len, (structure.states, structure.controls, structure.parameters)))
    fields.at_most(count, limits.UNKNOWNS, "states, controls and parameters in all", "phases")
    for rule in [*structure.path, *structure.boundary][limits.CONSTRAINTS :]:
        count = len(structure.path) + len(structure.boundary)
        fields.at_most(count, limits.CONSTRAINTS, "constraints", rule.place)
    try:
        fields.at_most(len(structure.defined), limits.DEFINITIONS, "definitions in all", "phases")
    except CycleError as error:
        raise ProblemError(
            f"The phases define {' and '.join(sorted(set(error.args[1])))} by each other, in "
            "opposite orders. Give one of them another name in one phase.",
            "phases",
        ) from None
