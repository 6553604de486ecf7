"""From the sections of an ODE problem to its checked, immutable form."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from workbench.errors import ProblemError, at, shown, suggestion
from workbench.model import fields, limits
from workbench.model.constants import read_constants
from workbench.model.data.sources import Files
from workbench.model.data.table_reading import read_tables
from workbench.model.data.tables import Table
from workbench.model.formulas.formula import Formula, parse, part
from workbench.model.formulas.functions import FORMS
from workbench.model.formulas.syntax import LEVELS, Node, cleaned, written
from workbench.model.ode.scenery import read_scenery
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Constraint, ODEStructure, Variable

_UNKNOWNS = ("states", "controls", "parameters")
_NAMED = ("constants", "tables", "states", "controls", "parameters", "definitions")
_SECTIONS = (
    "title",
    "description",
    "time",
    *_NAMED,
    "dynamics",
    "objective",
    "constraints",
    "scene",
)
_WORDING = ("label", "unit")
_KEYS = {
    "states": ("initial", "final", "min", "max", "guess", *_WORDING),
    **dict.fromkeys(("controls", "parameters"), ("min", "max", "guess", *_WORDING)),
    "time": ("min", "max", "guess"),
}
_SENSES = ("minimize", "maximize", "minimise", "maximise", "min", "max")
_NO_LIMIT = {"min": (-math.inf, "-inf", "-∞"), "max": (math.inf, "inf", "+inf", "∞")}


class ODEReader:
    """Reads one document. It knows which names each kind of formula may use."""

    def __init__(self, document: Mapping[str, Any], files: Files) -> None:
        self._document = fields.section(document, "", _SECTIONS)
        self._time = fields.section(document.get("time"), "time", ("end", "start", *_WORDING))
        # A constant may be called tf where it is just the fixed final time.
        fixed = isinstance(self._time.get("end"), str) and self._time["end"].strip() == "tf"
        names = fields.Names(["t"] if fixed else ["t", "tf"])
        self._named = {key: names.declare(document.get(key), key) for key in _NAMED}
        self._section_of = names.sections
        self._tables = read_tables(self._named["tables"], files)
        self._arguments = {table.name: table.arguments for table in self._tables}
        self._cornered = {t.name for t in self._tables if isinstance(t, Table) and t.has_corners}
        self._unknown = {name for key in _UNKNOWNS for name in self._named[key]}  # and definitions
        self._all = {*names.sections, "t", "tf"} - self._named["tables"].keys()
        self._steered = set(self._named["controls"])  # with the definitions that use a control
        self._path: list[Constraint] = []
        self._boundary: list[Constraint] = []
        self._size = 0

    def snapshot(self) -> ODESnapshot:
        named, document = self._named, self._document
        constants = read_constants(named["constants"], self._arguments)
        if not named["states"]:
            raise ProblemError("The problem has no states. List them under [states].", "states")
        count = sum(len(named[group]) for group in _UNKNOWNS)
        fields.at_most(count, limits.UNKNOWNS, "states, controls and parameters", "states")
        definitions = self._definitions()
        states, controls, parameters = (
            tuple(self._variable(n, entry, f"{group}.{n}") for n, entry in named[group].items())
            for group in _UNKNOWNS
        )
        dynamics = self._dynamics()
        maximize, running, terminal = self._objective()
        self._constraints()
        time_label, time_unit = fields.read_wording(self._time, "time")
        structure = ODEStructure(
            constants=tuple(named["constants"]),
            states=states,
            controls=controls,
            parameters=parameters,
            start=self._of_constants(self._time.get("start", 0), "time.start"),
            end=self._end(),
            definitions=tuple(definitions.items()),
            dynamics=dynamics,
            maximize=maximize,
            running=running,
            terminal=terminal,
            path=tuple(self._path),
            boundary=tuple(sorted(self._boundary, key=lambda c: c.has_integral)),
            tables=self._tables,
            time_label=time_label,
            time_unit=time_unit,
        )
        moving = {*named["states"], *named["controls"], *definitions}
        return ODESnapshot(
            title=fields.text(document.get("title"), "title"),
            description=fields.text(document.get("description"), "description"),
            declared=constants,
            tables=self._tables,
            structure=structure,
            scenery=read_scenery(document.get("scene"), self._all, moving, self._arguments),
        )

    def _formula(self, value: Any, place: str, at_ends: bool = False) -> Formula:
        """A formula that holds at all times, or one of the ends and of integrals."""
        with at(place):
            formula = parse(value, self._named["tables"])
            formula.check(self._all, self._arguments, forms=at_ends)
            self._check_corners(formula)
            if at_ends:
                self._check_ends(formula.tree, inside="")
        self._size += formula.size
        fields.at_most(self._size, limits.TOTAL_SIZE, "terms in the formulas up to here", place)
        return formula

    def _check_corners(self, formula: Formula) -> None:
        """Newton's method cannot pass a corner or a jump, unless it lies at a known time."""
        for node in formula.nodes() if formula.calls & self._cornered else ():
            if node.kind == "call" and node.value in self._cornered:
                for name in sorted(part(node).names & self._unknown):
                    raise ProblemError(
                        f"The table {node.value} has corners, so it can depend on t but not on "
                        f'{name}. Choose kind = "monotone" or "spline" for it.'
                    )

    def _check_ends(self, node: Node, inside: str) -> None:
        if node.kind == "call" and node.value in FORMS:
            if inside:
                raise ProblemError(f"{node.value}(...) cannot stand inside {inside}(...).")
            inside = node.value
        if node.kind == "name" and node.value in self._steered and inside != "integral":
            raise ProblemError(
                f"{node.value} is or uses a control, which has no value at one instant. "
                "Use it inside integral(...), or make the control a state."
            )
        for child in node.children:
            self._check_ends(child, inside)

    def _others(self, formula: Formula) -> set[str]:
        """The names in a formula that are not constants."""
        return {n for n in formula.names if n != "pi" and n not in self._named["constants"]}

    def _of_constants(self, value: Any, place: str, also: tuple[str, ...] = ()) -> Formula:
        formula = self._formula(value, place)
        for name in sorted(self._others(formula).difference(also)):
            allowed = ", ".join(["constants", *also])
            raise ProblemError(f"Only {allowed} can be used here, and not {name}.", place)
        return formula

    def _definitions(self) -> dict[str, Formula]:
        entries = self._named["definitions"]
        fields.at_most(len(entries), limits.DEFINITIONS, "definitions", "definitions")
        formulas = {n: self._formula(entry, f"definitions.{n}") for n, entry in entries.items()}
        fields.check_order(formulas, "definitions")
        sizes: dict[str, int] = {}
        for name, formula in formulas.items():
            if formula.names & self._steered:
                self._steered.add(name)
            with at(f"definitions.{name}"):
                self._check_corners(formula)
            if formula.names & self._unknown:
                self._unknown.add(name)
            sizes[name] = sum(
                sizes.get(n.value, 1) if n.kind == "name" else 1 for n in formula.nodes()
            )
            what = "terms in this definition once it is written out"
            fields.at_most(sizes[name], limits.EXPANDED_SIZE, what, f"definitions.{name}")
        return formulas

    def _variable(self, name: str, entry: Any, place: str) -> Variable:
        group = place.partition(".")[0]
        over_time = group in ("states", "controls")
        values: dict[str, Any] = {}
        for key, value in fields.section(entry, place, _KEYS[group]).items():
            here = f"{place}.{key}"
            if value is None or _is_no_limit(key, value):
                continue
            if key in _WORDING:
                values[key] = fields.text(value, here)
            elif key == "guess":
                values[key] = self._guess(value, here, over_time)
            elif group == "time":
                values[key] = self._of_constants(value, here)
            elif not self._others(formula := self._formula(value, here)):
                values[key] = formula
            else:
                # A limit or end value that is not constant is a constraint like any other.
                side = written(formula.tree, LEVELS["compare"])
                text = {"min": f"{name} >= {side}", "max": f"{name} <= {side}"}.get(
                    key, f"{key}({name}) == {key}({side})"
                )
                self._constrain(text, here, at_ends=key in FORMS or not over_time)
        return Variable(name, **values)

    def _guess(self, value: Any, place: str, over_time: bool) -> tuple[Formula, ...]:
        if not over_time:
            return (self._of_constants(value, place),)
        if not isinstance(value, list | tuple):
            return (self._of_constants(value, place, ("t", "tf")),)
        if len(value) != 2:
            raise ProblemError("A guess is a number, [start, end], or a formula in t.", place)
        return tuple(self._of_constants(end, place) for end in value)

    def _end(self) -> Formula | Variable:
        end = self._time.get("end")
        if end is None or end == "free":
            raise ProblemError(
                "Give the final time under [time]: end = 1, or end = { guess = 1 } if it is free.",
                "time.end",
            )
        if isinstance(end, Mapping):
            return self._variable("tf", end, "time.end")
        return self._of_constants(end, "time.end")

    def _dynamics(self) -> tuple[Formula, ...]:
        states, rates = self._named["states"], {}
        for key, value in fields.section(self._document.get("dynamics"), "dynamics").items():
            name, place = cleaned(str(key)), f"dynamics.{key}"
            if name not in states:
                home = self._section_of.get(name)
                hint = f" It is in [{home}]." if home else suggestion(name, states)
                raise ProblemError(f"{shown(key)} has dynamics but is not a state.{hint}", place)
            if name in rates:
                raise ProblemError(f"The dynamics of {name} are given twice.", place)
            rates[name] = self._formula(value, place)
        for name in states:
            if name not in rates:
                raise ProblemError(
                    f"The state {name} has no dynamics. Give its rate of change under [dynamics].",
                    f"states.{name}",
                )
        return tuple(rates[name] for name in states)

    def _objective(self) -> tuple[bool, Formula, Formula]:
        keys = ("running", "terminal", "sense")
        entry = fields.section(self._document.get("objective"), "objective", keys)
        if "running" not in entry and "terminal" not in entry:
            raise ProblemError("Give a running or a terminal cost under [objective].", "objective")
        sense = fields.choice(entry.get("sense", "minimize"), "objective.sense", _SENSES)
        return (
            sense.startswith("max"),
            self._formula(entry.get("running", 0), "objective.running"),
            self._formula(entry.get("terminal", 0), "objective.terminal", at_ends=True),
        )

    def _constraints(self) -> None:
        keys = ("path", "boundary", "integral")
        for key, entries in fields.section(
            self._document.get("constraints"), "constraints", keys
        ).items():
            for index, entry in enumerate(
                entries if isinstance(entries, list | tuple) else [entries]
            ):
                place = f"constraints.{key}[{index + 1}]"
                formula = self._constrain(entry, place, at_ends=key != "path")
                if key == "integral" and "integral" not in formula.calls:
                    raise ProblemError(
                        "An integral constraint needs integral(...), as in integral(u^2) <= 9.",
                        place,
                    )

    def _constrain(self, value: Any, place: str, at_ends: bool) -> Formula:
        formula = self._formula(value, place, at_ends)
        kind, relations, sides = formula.tree
        if kind != "compare":
            hint = " List each condition by itself." if kind == "and" else ""
            raise ProblemError(f"A constraint compares two sides with <=, >= or ==.{hint}", place)
        found = self._boundary if at_ends else self._path
        for relation, left, right in zip(relations, sides, sides[1:]):
            if relation not in ("<=", ">=", "=="):
                raise ProblemError(
                    f"A constraint cannot use {relation}, since an optimum may lie on its edge. "
                    "Use <=, >= or ==.",
                    place,
                )
            link = Node("compare", (relation,), (left, right))
            label = formula.text if len(relations) == 1 else written(link)
            if any(label == other.label for other in (*self._path, *self._boundary)):
                raise ProblemError(f"The constraint {shown(label)} is given twice.", place)
            found.append(Constraint(label, part(left), relation, part(right)))
            count = len(self._path) + len(self._boundary)
            fields.at_most(count, limits.CONSTRAINTS, "constraints up to here", place)
        return formula


def _is_no_limit(key: str, value: Any) -> bool:
    value = cleaned(value).lower() if isinstance(value, str) else value
    return isinstance(value, str | float) and value in _NO_LIMIT.get(key, ())
