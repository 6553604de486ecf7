"""The names that a formula may use, and its reading into formulas of single numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields, limits
from workbench.model.arrays.expansion import Expander, joined, stacked
from workbench.model.arrays.terms import (
    Algebra,
    Term,
    array_of,
    described,
    entry_names,
    named,
    scalar,
)
from workbench.model.constants import Constant, read_constants
from workbench.model.data.tables import Lookup, Table
from workbench.model.formulas.formula import Formula, parse, part
from workbench.model.formulas.from_sympy import is_sympy, sympy_text
from workbench.model.formulas.syntax import Node, written
from workbench.model.formulas.tracing import traced
from workbench.model.ode.reading.merging import Written
from workbench.model.ode.structure import HIDDEN, Constraint

Shape = tuple[int, ...]


class Context:
    """What all phases share: tables, constants, and the count of what has been read."""

    def __init__(self, tables: Sequence[Lookup]) -> None:
        self.tables = {table.name: table.arguments for table in tables}
        self.cornered = {t.name for t in tables if isinstance(t, Table) and t.has_corners}
        self.algebra, self.constants = Algebra(), set[str]()
        self.arrays: dict[str, np.ndarray] = {}  # the constants that are vectors or matrices
        self.texts: dict[int, Any] = {}  # what each Python function was found to compute
        self.has_arrays = False
        self._parsed: dict[str | float, Formula] = {}
        self._counted: set[tuple[str, str, int]] = set()
        self._size = 0

    def read_constants(self, entries: Mapping[str, Any]) -> tuple[Constant, ...]:
        """Those that are numbers. The entries of the others go into the formulas that use them."""
        fields.at_most(len(entries), limits.CONSTANTS, "constants", "constants")
        scope, numbers = Scope(self, entries, self.arrays), {}
        for name, entry in entries.items():
            place, keyed = f"constants.{name}", isinstance(entry, Mapping)
            source = entry.get("value", 0) if keyed else entry
            with at(f"{place}.value" if keyed else place):
                shape, formulas = scope.unchecked(source)
            if not shape:
                known = {**entry, "value": formulas[0]} if keyed and "value" in entry else entry
                numbers[name] = known if keyed else formulas[0]
                continue
            fields.section(entry if keyed else None, place, ("value", "label", "unit"))
            for formula in formulas:
                with at(place):
                    for later in sorted((formula.names & entries.keys()) - numbers.keys()):
                        raise ProblemError(f"{name} uses {later}, which must be defined above it.")
                    formula.check(numbers, self.tables)
            self.arrays[name] = array_of([Term(f.tree, f.size) for f in formulas], shape)
        self.constants = set(numbers)
        return read_constants(numbers, self.tables)

    def plain(self, source: Any, arrays: Mapping[str, np.ndarray]) -> Any:
        """Text, numbers and lists in place of what Python and its libraries offer."""
        if is_sympy(source):
            return sympy_text(source, self.tables)
        if isinstance(source, np.ndarray):
            fields.at_most(source.size, limits.ARRAY_ENTRIES, "entries in this array", "")
            return source.tolist()
        if callable(source):
            if id(source) not in self.texts:
                self.texts[id(source)] = traced(source, self.tables, arrays)
            return self.texts[id(source)]
        return source

    def parsed(self, source: Any) -> Formula:
        if type(source) not in (str, int, float):
            return parse(source, self.tables)
        if source not in self._parsed:
            self._parsed[source] = parse(source, self.tables)
        return self._parsed[source]

    def count(self, formulas: Sequence[Formula], place: str) -> None:
        """A formula of the top level counts once, however many phases have it."""
        for index, formula in enumerate(formulas):
            if (key := (place, formula.text, index)) not in self._counted:
                self._counted.add(key)
                self._size += formula.size
        fields.at_most(self._size, limits.TOTAL_SIZE, "terms in the formulas up to here", place)


class Scope:
    """Reads formulas that may use these names."""

    def __init__(
        self, context: Context, names: Iterable[str], arrays: dict[str, np.ndarray], note: str = ""
    ) -> None:
        self.context, self.names, self.arrays, self._note = context, set(names), arrays, note
        self.unknown: set[str] = set()  # the unknowns, and the definitions that use one
        self.steered: set[str] = set()  # the same for controls
        self.definitions: dict[str, Formula] | None = None  # where solve(...) may add its own
        self._expander = Expander(context.algebra, arrays, context.tables)
        self._sizes: dict[str, int] = {}

    def declare(self, name: str, shape: Shape) -> list[str]:
        """Returns the names of its entries."""
        names = entry_names(name, shape)
        if shape:
            self.context.has_arrays = True
            self.arrays[name] = array_of(list(map(named, names)), shape)
        self.names.update(names)
        return names

    def unchecked(self, source: Any) -> tuple[Shape, list[Formula]]:
        source = self.context.plain(source, self.arrays)
        if not isinstance(source, list | tuple):
            formula = self.context.parsed(source)
            if not self._expander.is_needed(formula):
                return (), [formula]
        self.context.has_arrays = True
        entries = self._entries(source, depth=0)
        size = sum(term.size for term in entries.flat)
        fields.at_most(size, limits.TOTAL_SIZE, "terms in this formula once it is written out", "")
        return entries.shape, [part(term.node) for term in entries.flat]

    def _entries(self, source: Any, depth: int) -> np.ndarray:
        source = self.context.plain(source, self.arrays)
        if not isinstance(source, list | tuple):
            formula = self.context.parsed(source)
            if not self._expander.is_needed(formula):
                return scalar(Term(formula.tree, formula.size))
            # A misspelt vector would be reported as a number of the wrong size.
            for name in sorted(formula.names - self.names - {"pi"}):
                part(Node("name", name)).check(self.names, self.context.tables)
            return self._expander.entries(formula.tree)
        if not source or depth == 2:
            raise ProblemError(f"Expected a number, a vector or a matrix, not {shown(source)}.")
        fields.at_most(len(source), limits.ARRAY_ENTRIES, "entries in this list", "")
        items = [self._entries(item, depth + 1) for item in source]
        rows = any(isinstance(item, list | tuple | np.ndarray) for item in source)
        return stacked(items) if rows else joined(items)

    def any_shape(
        self, given: Written, check: Callable[[Formula], None] | None = None
    ) -> tuple[Shape, list[Formula]]:
        """`check` takes the place of the check of names, for formulas with forms."""
        try:
            with at(given.place):
                shape, formulas = self.unchecked(given.value)
                for formula in formulas:
                    (check or self._check)(formula)
                    self.check_corners(formula)
        except ProblemError as error:
            error.cause += self._note * (not given.place.startswith("phases."))
            raise
        self.context.count(formulas, given.place)
        return shape, formulas

    def shaped(
        self, given: Written, shape: Shape, check: Callable[[Formula], None] | None = None
    ) -> list[Formula]:
        """A number serves for every entry of a vector, and a vector of one for a number."""
        found, formulas = self.any_shape(given, check)
        if found == shape or (not shape and len(formulas) == 1):
            return formulas
        if not found:
            return formulas * shape[0]
        hint = " Add the entries up with sum(...), or pick one." * (not shape)
        if not shape and isinstance(given.value, list | tuple):
            raise ProblemError(
                f"Expected a number or a formula, not {shown(given.value)}.", given.place
            )
        raise ProblemError(
            f"Expected {described(shape)}, not {described(found)}.{hint}", given.place
        )

    def one(self, given: Written, check: Callable[[Formula], None] | None = None) -> Formula:
        return self.shaped(given, (), check)[0]

    def of_constants(
        self, given: Written, shape: Shape = (), also: tuple[str, ...] = ()
    ) -> list[Formula]:
        formulas = self.shaped(given, shape)
        for name in sorted(set().union(*map(self.others, formulas)).difference(also)):
            allowed = ", ".join(["constants", *also[:2]])
            raise ProblemError(f"Only {allowed} can be used here, and not {name}.", given.place)
        return formulas

    def others(self, formula: Formula) -> set[str]:
        """The names in a formula that are not constants."""
        return {n for n in formula.names if n != "pi" and n not in self.context.constants}

    def _check(self, formula: Formula) -> None:
        formula.check(self.names, self.context.tables)

    def check_corners(self, formula: Formula) -> None:
        """Newton's method cannot pass a corner or a jump, unless it lies at a known time."""
        cornered = self.context.cornered
        for node in formula.nodes() if formula.calls & cornered else ():
            if node.kind == "call" and node.value in cornered:
                for name in sorted(part(node).names & self.unknown):
                    raise ProblemError(
                        f"The table {node.value} has corners, so it can depend on t but not on "
                        f'{name}. Choose kind = "monotone" or "spline" for it.'
                    )

    def define_all(self, entries: Mapping[str, Written]) -> dict[str, Formula]:
        """Returns the scope's definitions, to which later formulas may still add."""
        fields.at_most(len(entries), limits.DEFINITIONS, "definitions", "definitions")
        self.definitions = found = dict[str, Formula]()
        self._expander = Expander(
            self.context.algebra, self.arrays, self.context.tables, self._kept
        )
        self._check_order(entries)
        for name, given in entries.items():
            shape, formulas = self.any_shape(given)
            for index, (own, formula) in enumerate(zip(self.declare(name, shape), formulas)):
                with at(given.place):
                    self._define(own, formula)
                if shape and formula.literal is not None:  # so that products see the zeros
                    self.arrays[name].flat[index] = Term(formula.tree, formula.size)
        return found

    def _check_order(self, entries: Mapping[str, Written]) -> None:
        texts = {}
        for name, (source, place) in entries.items():
            if isinstance(source, str):
                with at(place):
                    texts[name] = self.context.parsed(source)
            else:
                texts[name] = parse(0)
        try:
            fields.check_order(texts, "")
        except ProblemError as error:
            error.place = entries[error.place[1:]].place
            raise

    def _define(self, name: str, formula: Formula) -> None:
        assert self.definitions is not None
        undefined = formula.names - self.context.constants - self.unknown - self.definitions.keys()
        for later in sorted(undefined - {"pi", "t", "t0", "tf"}):
            raise ProblemError(
                f"{name} uses {later}, which is defined later. Move {later} above it."
            )
        for names in (self.steered, self.unknown):
            if formula.names & names:
                names.add(name)
        self.definitions[name] = formula
        fields.at_most(len(self.definitions), limits.DEFINITIONS, "definitions, entry by entry", "")
        self._sizes[name] = size = sum(
            self._sizes.get(n.value, 1) if n.kind == "name" else 1 for n in formula.nodes()
        )
        if not name.startswith(HIDDEN):
            what = "terms in this definition once it is written out"
            fields.at_most(size, limits.EXPANDED_SIZE, what, "")
        else:  # the steps of an elimination share nearly all that they use
            self._sizes[name] = formula.size

    def _kept(self, term: Term) -> Term:
        assert self.definitions is not None
        formula, name = part(term.node), f"{HIDDEN}{len(self.definitions):04}"
        self._check(formula)
        self._define(name, formula)
        self.names.add(name)
        return named(name)

    def constraints(
        self, given: Written, check: Callable[[Formula], None] | None = None
    ) -> list[Constraint]:
        """One for each link of a chain, and for each entry of a vector."""
        found = []
        source = (
            self.context.plain(given.value, self.arrays) if is_sympy(given.value) else given.value
        )
        shape, formulas = self.any_shape(given, check)
        whole = self.context.parsed(source) if isinstance(source, str) else None
        for suffix, formula in zip(entry_names(" ", shape), formulas):
            kind, relations, sides = formula.tree
            if kind != "compare":
                hint = " List each condition by itself." if kind == "and" else ""
                cause = f"A constraint compares two sides with <=, >= or ==.{hint}"
                raise ProblemError(cause, given.place)
            text = whole if whole and whole.tree.kind == kind else formula
            for index, relation in enumerate(relations):
                if relation not in ("<=", ">=", "=="):
                    raise ProblemError(
                        f"A constraint cannot use {relation}, since an optimum may lie on its "
                        "edge. Use <=, >= or ==.",
                        given.place,
                    )
                link = Node("compare", (relation,), text.tree.children[index : index + 2])
                label = text.text if len(relations) == 1 else written(link)
                left, right = map(part, sides[index : index + 2])
                label += suffix * bool(shape and text is whole)
                found.append(Constraint(label, left, relation, right, given.place))
        return found
