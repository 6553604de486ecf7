"""One phase, from what is written for it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import fields, limits
from workbench.model.formulas.formula import Formula, parse
from workbench.model.ode.reading.merging import MOVING, Declared, PhaseText, Written, declared
from workbench.model.ode.reading.scope import Context, Scope
from workbench.model.ode.reading.variables import VariableReader, shape_of
from workbench.model.ode.structure import Constraint, Phase, Time, Variable


class PhaseReader:
    """Its `scope` is complete once it is made. `conditions` on the ends are left to the caller."""

    def __init__(
        self, text: PhaseText, context: Context, parameters: Mapping[str, Declared]
    ) -> None:
        self._text = text
        names = {*text.sections, "t", "t0", "tf"} - context.tables.keys()
        note = f" This is in the phase {text.name}." * bool(text.name)
        self.scope = scope = Scope(context, names, dict(context.arrays), note)
        for group, entries in {**text.variables, "parameters": parameters}.items():
            for name, entry in entries.items():
                scope.unknown.update(own := scope.declare(name, shape_of(entry)))
                scope.steered.update(own * (group in MOVING[1:]))
        if not text.variables["states"]:
            raise ProblemError("The problem has no states. List them under [states].", "states")
        what = "states, controls and parameters"
        fields.at_most(len(scope.unknown), limits.UNKNOWNS, what, "states")
        self._definitions = scope.define_all(text.definitions)
        self._variables = VariableReader(scope, text.name)
        self.states, controls, algebraic = (
            self.variables(text.variables[group], group) for group in MOVING
        )
        self._controls = controls + algebraic

    @property
    def conditions(self) -> list[Written]:
        return [rule for rule, at_ends in self._variables.conditions if at_ends]

    def variables(self, entries: Mapping[str, Declared], group: str) -> tuple[Variable, ...]:
        read = self._variables.read
        return tuple(v for name, entry in entries.items() for v in read(name, entry, group))

    def time(self, given: Written | None, name: str) -> Time | None:
        if given is None:
            return None
        if isinstance(given.value, Mapping):
            return self._variables.read(name, declared(*given, "time"), "time")[0]
        return self.scope.of_constants(given)[0]

    def phase(self, order: list[str], jump: Mapping[str, Formula]) -> Phase:
        """With the states in this order."""
        text, scope = self._text, self.scope
        rates = self.by_state(
            text.dynamics, "dynamics", lambda given, shape: scope.shaped(given, shape)
        )
        for name, entry in text.variables["states"].items():
            if name not in text.dynamics:
                where = f" in the phase {text.name}" * bool(text.name)
                raise ProblemError(
                    f"The state {name} has no dynamics{where}. Give its rate of change under "
                    "[dynamics].",
                    entry.place,
                )
        running = scope.one(text.running) if text.running else parse(0)
        bounds = [rule for rule, at_ends in self._variables.conditions if not at_ends]
        path = [rule for given in (*bounds, *text.path) for rule in scope.constraints(given)]
        check_distinct(path)
        states = {state.name: state for state in self.states}
        return Phase(
            name=text.name,
            end=self.time(text.times.get("end"), "tf"),
            duration=self.time(text.times.get("duration"), "duration"),
            states=tuple(states[name] for name in order),
            controls=self._controls,
            definitions=tuple(self._definitions.items()),
            dynamics=tuple(rates[name] for name in order),
            running=running,
            path=tuple(path),
            jump=tuple(jump.items()),
        )

    def by_state(
        self,
        entries: Mapping[str, Written],
        what: str,
        read: Callable[[Written, tuple[int, ...]], list[Formula]],
    ) -> dict[str, Formula]:
        """A formula for each entry of the states that are named."""
        states, found = self._text.variables["states"], dict[str, Formula]()
        for name, given in entries.items():
            if name not in states:
                home = self._text.sections.get(name)
                hint = f" It is in [{home}]." if home else suggestion(name, states)
                if name.partition("[")[0] in states:
                    hint = " Give the whole vector, as a formula or as a list of formulas."
                raise ProblemError(
                    f"{shown(name)} has {what} but is not a state.{hint}", given.place
                )
            shape = shape_of(states[name])
            found.update(zip(self.scope.declare(name, shape), read(given, shape)))
        return found


def check_distinct(constraints: list[Constraint]) -> None:
    seen = set()
    for count, rule in enumerate(constraints, 1):
        if rule.label in seen:
            raise ProblemError(f"The constraint {shown(rule.label)} is given twice.", rule.place)
        seen.add(rule.label)
        fields.at_most(count, limits.CONSTRAINTS, "constraints up to here", rule.place)


def check_same_states(readers: Mapping[str, PhaseReader]) -> None:
    for (first, before), (second, after) in pairwise(readers.items()):
        earlier, later = ({state.name for state in own.states} for own in (before, after))
        for name in sorted(earlier ^ later):
            has, lacks = (first, second) if name in earlier else (second, first)
            raise ProblemError(
                f"All phases have the same states, but {name} is in {has} and not in {lacks}. "
                "List it under [states].",
                f"phases.{has}.states.{name}",
            )
