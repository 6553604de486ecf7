"""The rows that hold along the horizon: running cost, rates, path equalities and inequalities."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import casadi as ca

from workbench.model.data.tables import Table
from workbench.model.formulas.arithmetic import split, stacked, symbolic
from workbench.model.formulas.formula import Formula
from workbench.model.ode.structure import Constraint
from workbench.ode.symbols.edges import guarded
from workbench.ode.symbols.kinks import Recorder, Rows
from workbench.ode.symbols.scopes import Along, Row, column, named, phased_row
from workbench.ode.symbols.shared import Shared, gap


class Inside:
    """The ends ask for `integrand`s first. Then `complete` makes the rows."""

    def __init__(self, shared: Shared) -> None:
        self._shared, structure, blueprint = shared, shared.structure, shared.blueprint
        self._phases = structure.phases
        self.states = ca.SX.sym("y", len(structure.states))
        self.controls = ca.SX.sym("u", len(structure.controls))
        unknowns = self.states, self.controls, shared.statics
        self.recorder = Recorder(
            shared.functions, unknowns, self.controls, blueprint.lift, blueprint.closed
        )
        for table in structure.tables:
            if isinstance(table, Table) and table.has_corners:
                self.recorder.watch(table)
        seen = guarded(self.states, shared.clock, structure, blueprint.edges, shared.number)
        self.names = shared.names | named(structure.states, split(seen)) | {"t": shared.clock.t}
        self.names |= named(structure.controls, split(self.controls))
        integrated = {n for f in structure.at_ends if "integral" in f.calls for n in f.names}
        used = [
            integrated.union(*(f.names for f in phase.formulas[len(phase.definitions) :]))
            for phase in self._phases
        ]
        self.uses = set().union(*(phase.behind(own) for phase, own in zip(self._phases, used)))
        self._along = Along(
            structure, shared.clock, self.names, self.recorder.functions, used if used[1:] else None
        )
        self._integrands: list[Row] = []
        self.kept: list[Row] = []  # the equalities for which a derivative stands, as written
        self.bounded: list[tuple[int, str]] = []  # each bound's state or control, and its side
        self.drifts: list[ca.SX] = []  # static unknowns; see `Reduced.settled`

    def integrand(self, formula: Formula, phases: Sequence[int]) -> None:
        """A further state, which sums this formula up in these phases."""
        options = [formula if index in phases else None for index in range(len(self._phases))]
        self._integrands.append(Row(f"integral({formula.text})", self._along.value(options)))

    def complete(self) -> None:
        structure, along = self._shared.structure, self._along
        path = [(rule.relation == "==", self._path_row(rule)) for rule in structure.path]
        self.limits = [row for is_equality, row in path if not is_equality]
        pinned, self.bounds = self._bounds()
        rates = zip(structure.states, zip(*(phase.dynamics for phase in self._phases)))
        self.rates = [Row(state.name, along.value(own)) for state, own in rates] + self._integrands
        equalities = [row for is_equality, row in path if is_equality] + pinned
        self.equalities = [own for row in equalities if (own := self._reduced(row))]
        running = along.value([phase.running for phase in self._phases])
        self.rows = Rows(
            symbolic(-running if structure.maximize else running),
            column(self.rates),
            column(self.equalities),
            column(self.bounds + self.limits),
        )
        self.slacks, self.slack_values = self.recorder.resolve(self.rows)

    def _path_row(self, rule: Constraint) -> Row:
        own = [
            next((c for c in phase.path if c.label == rule.label), None) for phase in self._phases
        ]
        left = self._along.value([c.left if c else None for c in own])
        right = self._along.value([c.right if c else None for c in own])
        return phased_row([rule.label if c else "" for c in own], gap(rule, left, right))

    def _bounds(self) -> tuple[list[Row], list[Row]]:
        """The equalities, and the rest. All phases share a row for each side of each variable."""
        shared, structure = self._shared, self._shared.structure
        found: dict[bool, list[Row]] = {True: [], False: []}
        tables = [{v.name: v for v in (*phase.states, *phase.controls)} for phase in self._phases]
        variables = *structure.states, *structure.controls
        symbols = split(self.states) + split(self.controls)
        for entry, (variable, symbol) in enumerate(zip(variables, symbols)):
            own = [table.get(variable.name) for table in tables]
            for key in ("fixed", "min", "max"):
                bounds = [
                    shared.bound(v, key, symbol)
                    if v and key in shared.blueprint.limits(v)
                    else None
                    for v in own
                ]
                if key == "fixed":  # a control is held at 0 in the phases that lack it
                    bounds = [
                        b if v else (f"{variable.name} == 0", symbol) for b, v in zip(bounds, own)
                    ]
                if any(bounds):
                    labels = [bound and bound[0] for bound in bounds]
                    value = shared.clock.by_phase(
                        labels, partial(_looked_up, dict(filter(None, bounds)))
                    )
                    found[key == "fixed"].append(phased_row([text or "" for text in labels], value))
                    self.bounded += [(entry, key)] * (key != "fixed")
        return found[True], found[False]

    def _reduced(self, row: Row) -> Row | None:
        """With its derivative in the phases where no control enters it; see reduction.py."""
        clock = self._shared.clock
        own = {
            r.phase: r
            for r in self._shared.blueprint.reductions
            if r.rule.label == row.wording[r.phase]
        }
        if not own:
            return row
        value: Any = clock.during([i for i in range(len(self._phases)) if i not in own], row.value)
        wording = list(row.wording)
        for index, reduced in own.items():
            wording[index] *= bool(reduced.order)
            phase = self._phases[index]
            moving = ("t", *(v.name for v in phase.states + phase.controls))
            names = {name: self._along.guarded(name, [index]) for name in moving}
            (written,) = self._shared.derivatives(reduced, [0], names)
            self.kept.append(Row(reduced.rule.label, clock.during([index], written)))
            for derivative in self._shared.derivatives(
                reduced, [reduced.order] * bool(reduced.order), names
            ):
                first, last = clock.timeline.knots_of(index)
                so_far = (clock.segments * clock.tau - first) / (last - first)
                for power in range(reduced.settled):
                    self.drifts.append(ca.SX.sym("drift"))
                    derivative += self.drifts[-1] * (2 * so_far - 1) ** power
                value += clock.during([index], derivative)
        return phased_row(wording, value) if any(wording) else None

    def limits_at(self, phase: int, states: Sequence[ca.SX], tau: float) -> list[tuple[str, ca.SX]]:
        """The labels and rows of a phase's `limits`, at one instant."""
        own = [number for number, row in enumerate(self.limits) if row.wording[phase]]
        if not own:
            return []
        rows = self.rows.inequalities[[len(self.bounds) + number for number in own]]
        if self.slacks.numel():
            rows = ca.substitute(rows, self.slacks, self.slack_values)
        old, new = [self.states, self._shared.tau], [stacked(*states), ca.SX(tau)]
        (rows,) = ca.substitute([rows], old, new)
        return list(zip((self.limits[number].wording[phase] for number in own), split(rows)))


def _looked_up(values: dict[str, Any], label: str, phases: Sequence[int]) -> Any:
    return values[label]
