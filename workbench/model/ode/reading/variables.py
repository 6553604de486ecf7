"""States, controls, algebraic unknowns and parameters, entry by entry."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields, limits
from workbench.model.arrays.terms import entry_names
from workbench.model.formulas.formula import Formula, part
from workbench.model.formulas.syntax import Node, cleaned
from workbench.model.ode.reading.merging import WORDING, Declared, Written
from workbench.model.ode.reading.scope import Scope, Shape
from workbench.model.ode.structure import SHARE, Variable

_NO_LIMIT = {"min": (-math.inf, "-inf", "-∞"), "max": (math.inf, "inf", "+inf", "∞")}
_TIMES = ("t", "tf", "t0")


def shape_of(entry: Declared) -> Shape:
    if "size" not in entry.keys:
        return ()
    size, place = entry.keys["size"]
    if (
        isinstance(size, bool)
        or not isinstance(size, int | float | np.integer)
        or size % 1
        or size < 1
    ):
        raise ProblemError(
            f"A size is a whole number, not {shown(size)}. Formulas can ask for it with len(...).",
            place,
        )
    fields.at_most(int(size), limits.UNKNOWNS, "entries in this vector", place)
    return (int(size),)


class VariableReader:
    """A limit or end value that is not constant becomes one of the `conditions`."""

    def __init__(self, scope: Scope, phase: str = "") -> None:
        self._scope, self._phase = scope, phase
        self.conditions: list[tuple[Written, bool]] = []  # and whether each is one of the ends

    def read(self, name: str, entry: Declared, group: str) -> list[Variable]:
        shape = shape_of(entry)
        names = entry_names(name, shape)
        values: list[dict[str, Any]] = [{"algebraic": group == "algebraic"} for _ in names]
        for key, given in entry.keys.items():
            if key == "size":
                continue
            if key in WORDING:
                column: list[Any] = [fields.text(*given)] * len(names)
            elif key == "guess":
                column = self._guesses(given, shape, over_time=group not in ("parameters", "time"))
            else:
                column = self._limits(key, given, shape, group == "time")
                for index, formula in enumerate(column):
                    if formula and self._scope.others(formula):
                        self._constrain(names[index], key, formula, given.place, group)
                        column[index] = None
            for own, value in zip(values, column):
                own[key] = value
        return [Variable(own, **keys) for own, keys in zip(names, values)]

    def _listed(self, given: Written) -> Any:
        with at(given.place):
            return self._scope.context.plain(given.value, self._scope.arrays)

    def _limits(self, key: str, given: Written, shape: Shape, fixed: bool) -> list[Any]:
        """None where there is no limit, or the end is free."""
        read = self._scope.of_constants if fixed else self._scope.shaped
        value = self._listed(given)
        if _is_no_limit(key, value):
            return [None] * math.prod(shape)
        if not (shape and isinstance(value, list | tuple) and (len(value),) == shape):
            return read(given, shape)
        return [
            None if self._is_free(key, item) else read(Written(item, f"{given.place}[{i}]"), ())[0]
            for i, item in enumerate(value, 1)
        ]

    def _is_free(self, key: str, item: Any) -> bool:
        free = isinstance(item, str) and item == "free" and item not in self._scope.names
        return item is None or free or _is_no_limit(key, item)

    def _guesses(self, given: Written, shape: Shape, over_time: bool) -> list[tuple[Formula, ...]]:
        scope, value = self._scope, self._listed(given)
        is_pair = over_time and isinstance(value, list | tuple)
        if is_pair and shape:  # a list of numbers has one for each entry
            with at(given.place):
                is_pair = len(value) == 2 and any(scope.unchecked(end)[0] == shape for end in value)
        if not is_pair:
            return [(f,) for f in scope.of_constants(given, shape, _TIMES if over_time else ())]
        if len(value) != 2:
            raise ProblemError("A guess is a number, [start, end], or a formula in t.", given.place)
        pairs = list(zip(*(scope.of_constants(Written(end, given.place), shape) for end in value)))
        whole_horizon = self._phase and not given.place.startswith("phases.")
        return [(_line(*pair),) for pair in pairs] if whole_horizon else pairs

    def _constrain(self, name: str, key: str, limit: Formula, place: str, group: str) -> None:
        sides = Node("name", name), limit.tree
        if key in ("initial", "final"):
            phase = (Node("phase", self._phase),) * bool(self._phase)
            first, second = (Node("call", key, (side, *phase)) for side in sides)
            sides = first, second
        rule = part(Node("compare", ({"min": ">=", "max": "<="}.get(key, "=="),), sides))
        at_ends = key in ("initial", "final") or group == "parameters"
        self.conditions.append((Written(rule, place), at_ends))


def _line(first: Formula, last: Formula) -> Formula:
    rise = Node("sum", ("-",), (last.tree, first.tree))
    so_far = Node("product", ("*",), (rise, Node("name", SHARE)))
    return part(Node("sum", ("+",), (first.tree, so_far)))


def _is_no_limit(key: str, value: Any) -> bool:
    value = cleaned(value).lower() if isinstance(value, str) else value
    return isinstance(value, str | float) and value in _NO_LIMIT.get(key, ())
