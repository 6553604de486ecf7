"""The rows of single instants: terminal cost, end values, links between segments, and times."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import Any

import casadi as ca

from workbench.model.formulas.arithmetic import minus, stacked, symbolic, total
from workbench.model.formulas.formula import Forms, Formula, part
from workbench.ode.symbols.clock import SEAM
from workbench.ode.symbols.inside import Inside
from workbench.ode.symbols.kinks import Recorder, Rows
from workbench.ode.symbols.scopes import Row, column, instant, named
from workbench.ode.symbols.shared import Shared, gap


class Ends:
    """Its unknowns are the states at each node, and then the static ones.

    Node 2j is the start of segment j, and node 2j + 1 its end.
    """

    def __init__(self, shared: Shared, inside: Inside) -> None:
        self._shared, self._inside, self._timeline = shared, inside, shared.blueprint.timeline
        self._structure = structure = shared.structure
        self._states = [
            [ca.SX.sym("y") for _ in structure.states] for _ in self._timeline.phases * 2
        ]
        self._tallies: list[list[ca.SX]] = []  # each integral's state, at each node
        self._by_phase: dict[str, list[ca.SX]] = {}
        unknowns = *chain(*self._states), shared.statics
        self.recorder = Recorder(shared.functions, unknowns, ca.SX(0, 1), shared.blueprint.lift)
        jumps = [formula for phase in structure.phases for _, formula in phase.jump]
        self._used = {name for formula in (*structure.at_ends, *jumps) for name in formula.names}
        self._scope = cache(self._names_at)
        self._scope(0)  # the order in which kinks are met numbers the unknowns of saved runs
        self._scope(len(self._states) - 1)
        forms = {"initial": self._initial, "final": self._final, "integral": self._integral}
        self._forms: Forms = forms if "at" in shared.functions else {**forms, "at": self._at}
        terminal = self._value(structure.terminal)
        self._terminal = -terminal if structure.maximize else terminal
        self._rules = [
            (c.relation == "==", Row(c.label, gap(c, self._value(c.left), self._value(c.right))))
            for c in structure.boundary
        ]

    def _names_at(self, node: int) -> dict[str, Any]:
        shared, phase = self._shared, self._structure.phases[self._timeline.phases[node // 2]]
        names = shared.names | named(phase.states, self._states[node])
        names["t"] = shared.clock.knots[(node + 1) // 2]
        return instant(phase, names, self._used, self.recorder.functions)

    def _nodes_of(self, phase: Formula | int | None) -> tuple[int, int]:
        """The first and the last, of a phase or else of the horizon."""
        if phase is None:
            return 0, len(self._states) - 1
        if isinstance(phase, Formula):
            phase = [own.name for own in self._structure.phases].index(phase.text)
        first, last = self._timeline.knots_of(phase)
        return 2 * first, 2 * last - 1

    def _value(self, formula: Formula, node: int = -1) -> Any:
        names = self._scope(node % len(self._states))
        return formula.evaluate(names, self.recorder.functions, self._forms)

    def _initial(self, formula: Formula, phase: Formula | None = None) -> Any:
        return self._value(formula, self._nodes_of(phase)[0])

    def _final(self, formula: Formula, phase: Formula | None = None) -> Any:
        return self._value(formula, self._nodes_of(phase)[1])

    def _at(self, formula: Formula, time: Formula) -> Any:
        return self._value(formula, max(2 * dict(self._timeline.waypoints)[time.text] - 1, 0))

    def _integral(self, formula: Formula, phase: Formula | None = None) -> Any:
        """The integrals of one formula over single phases share a state."""
        if phase is None:
            return self._tally(formula, list(range(len(self._structure.phases))))[-1]
        if formula.text not in self._by_phase:
            asked = {
                node.children[1].value
                for whole in self._structure.at_ends
                for node in whole.nodes()
                if node[:2] == ("call", "integral")
                and node.children[1:]
                and part(node.children[0]) == formula
            }
            phases = [i for i, own in enumerate(self._structure.phases) if own.name in asked]
            self._by_phase[formula.text] = self._tally(formula, phases)
        first, last = (self._by_phase[formula.text][node] for node in self._nodes_of(phase))
        return last - first

    def _tally(self, formula: Formula, phases: list[int]) -> list[ca.SX]:
        self._inside.integrand(formula, phases)
        self._tallies.append([ca.SX.sym("total") for _ in self._states])
        return self._tallies[-1]

    def complete(self) -> None:
        """The first equalities each define one unknown, which `anchors` lists."""
        shared, structure = self._shared, self._structure
        self.nodes = [
            [*states, *(tally[node] for tally in self._tallies)]
            for node, states in enumerate(self._states)
        ]
        begun = list(self._anchors())
        anchors = [*begun, *self._links(), *self._knot_times()]
        self.links, self.anchors = len(begun), [unknown for unknown, _ in anchors]
        self.equalities = [row for _, row in anchors] + list(self._end_values())
        self.bounds, self.limits = list[Row](), [row for equal, row in self._rules if not equal]
        for parameter in structure.parameters:
            for key in shared.blueprint.limits(parameter):
                row = Row(*shared.bound(parameter, key, shared.names[parameter.name]))
                (self.equalities if key == "fixed" else self.bounds).append(row)
        self._limit_times()
        self.equalities += [row for equal, row in self._rules if equal] + list(
            self._kept_at_starts()
        )
        self.limits += self._state_limits(0)
        later = [
            row for index in range(1, len(structure.phases)) for row in self._state_limits(index)
        ]
        self.handovers = len(self.bounds) + len(self.limits), len(later)  # the first, and how many
        self.limits += later
        self.rows = Rows(
            symbolic(self._terminal),
            ca.SX(0, 1),
            *map(column, (self.equalities, self.bounds + self.limits)),
        )
        self.margins, self.margin_values = self.recorder.resolve(self.rows)

    def _label(self, key: str, text: str, phase: int) -> str:
        """As a formula would put it."""
        phases = self._structure.phases
        outer = phase == (0 if key == "initial" else len(phases) - 1)
        return f"{key}({text})" if outer else f"{key}({text}, {phases[phase].name})"

    def _given(self, key: str, phase: int) -> Iterator[tuple[ca.SX, Row]]:
        node = self._nodes_of(phase)[key == "final"]
        for state, symbol in zip(self._structure.phases[phase].states, self._states[node]):
            if (value := getattr(state, key)) and not (
                key == "initial" and self._inherits(phase, state.name)
            ):
                label = f"{self._label(key, state.name, phase)} == {value.text}"
                yield symbol, Row(label, minus(symbol, self._shared.number(value)))

    def _inherits(self, phase: int, name: str) -> bool:
        """Whether the phase before has settled where this state begins."""
        before, own = self._structure.phases[phase - 1], self._structure.phases[phase]
        return (
            bool(phase)
            and name not in dict(own.jump)
            and any(s.final for s in before.states if s.name == name)
        )

    def _anchors(self) -> Iterator[tuple[ca.SX, Row]]:
        yield from self._given("initial", 0)
        for tally, rate in zip(self._tallies, self._inside.rates[len(self._structure.states) :]):
            yield tally[0], Row(f"{rate.label} starts at 0", tally[0])

    def _links(self) -> Iterator[tuple[ca.SX, Row]]:
        """After an inner knot a state is what it was before, or what its jump makes of that."""
        phases = self._timeline.phases
        for knot in range(1, len(phases)):
            phase, begins = self._structure.phases[phases[knot]], phases[knot] > phases[knot - 1]
            jumps, where = (
                dict(phase.jump * begins),
                f"into {phase.name}" if begins else f"at knot {knot}",
            )
            pairs = zip(self._inside.rates, *self.nodes[2 * knot - 1 : 2 * knot + 1])
            for (name, *_), before, after in pairs:
                if name in jumps:
                    yield (
                        after,
                        Row(
                            f"jump of {name} {where}",
                            after - self._value(jumps[name], 2 * knot - 1),
                        ),
                    )
                else:
                    yield after, Row(f"continuity of {name} {where}", minus(after, before))

    def _arrival(self, knot: int) -> Row:
        clock, name = (
            self._shared.clock,
            self._structure.phases[self._timeline.phases[knot - 1]].name,
        )
        miss = minus(minus(clock.knots[knot], clock.knots[knot - 1]), clock.lengths[knot - 1])
        ends_phase = knot in self._timeline.knots_of(self._timeline.phases[knot - 1])
        return Row(
            f"time at the end of {name or 'the horizon'}" if ends_phase else f"time at knot {knot}",
            miss,
        )

    def _knot_times(self) -> Iterator[tuple[ca.SX, Row]]:
        for knot in filter(None, self._timeline.free_knots):
            yield self._shared.clock.knots[knot], self._arrival(knot)

    def _end_values(self) -> Iterator[Row]:
        for phase in range(len(self._structure.phases)):
            for key in ("initial", "final")[not phase :]:
                yield from (row for _, row in self._given(key, phase))

    def _limit_times(self) -> None:
        shared, clock, times = self._shared, self._shared.clock, self._timeline.times
        self.equalities += [
            self._arrival(k) for k in range(1, len(times)) if times[k] and not times[k - 1]
        ]
        for label, first, last, relation, bound in self._timeline.limits:
            time = clock.knots[last] if first is None else total(clock.lengths[first:last])
            room = minus(time, shared.number(bound))
            row = Row(label, -room if relation == "<=" else room)
            simple = ca.jacobian_sparsity(symbolic(room), clock.unknowns).nnz() == 1
            (
                self.equalities if relation == "==" else self.bounds if simple else self.limits
            ).append(row)

    def _kept_at_starts(self) -> Iterator[Row]:
        for reduced in self._shared.blueprint.reductions:
            node = self._nodes_of(reduced.phase)[0]
            names = {
                "t": self._shared.clock.knots[node // 2],
                **named(self._structure.states, self._states[node]),
            }
            for order, value in zip(
                reduced.held, self._shared.derivatives(reduced, reduced.held, names)
            ):
                text = f"({reduced.rule.label}){'′' * order}" if order else reduced.rule.label
                yield Row(self._label("initial", text, reduced.phase), value)

    def _state_limits(self, index: int) -> list[Row]:
        """The collocation points miss one end of a phase, where limits on states hold too."""
        inside, phase, shared = self._inside, self._structure.phases[index], self._shared
        key = "final" if shared.blueprint.explicit else "initial"
        node = self._nodes_of(index)[key == "final"]
        moving = {
            state.name: symbol
            for state, symbol in zip(phase.states, self._states[node])
            if getattr(state, key) is None and not self._inherits(index, state.name)
        }
        tau = (node + 1) // 2 / shared.clock.segments + 2 * SEAM * bool(index)
        found = []
        for bound, (entry, side) in zip(inside.bounds, inside.bounded):
            if not (entry < len(phase.states) and (label := bound.wording[index])):
                continue
            state, symbol = phase.states[entry], self._states[node][entry]
            goes_on = index and label == bound.wording[index - 1]
            if state.name in dict(phase.jump) if goes_on else state.name in moving:
                found.append(Row(label, shared.bound(state, side, symbol)[1]))
        for label, row in inside.limits_at(index, self._states[node], tau):
            free = stacked(shared.statics, *moving.values())
            if not ca.depends_on(row, inside.controls) and ca.depends_on(row, free):
                found.append(Row(label, row))
        return [Row(self._label(key, label, index), row) for label, row, _ in found]
