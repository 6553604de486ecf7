"""Formulas: parsed against a whitelist, never run as code."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from types import MappingProxyType
from typing import Any

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import limits
from workbench.model.formulas.arithmetic import ARITHMETIC
from workbench.model.formulas.from_sympy import is_sympy, sympy_text
from workbench.model.formulas.functions import (
    ARITY,
    AT,
    BRACKETS,
    CASADI_FUNCTIONS,
    FORMS,
    NUMPY_FUNCTIONS,
)
from workbench.model.formulas.syntax import Node, Parser, cleaned, written
from workbench.model.formulas.tracing import traced

__all__ = ["CASADI_FUNCTIONS", "NUMPY_FUNCTIONS", "Formula", "parse"]

Functions = Mapping[str, Callable]
Forms = Mapping[str, Callable[..., Any]]
Tables = Mapping[str, int]  # how many arguments each takes
NO_TABLES: Tables = MappingProxyType({})
_NO_FORMS: Forms = MappingProxyType({})


@dataclass(frozen=True, repr=False)
class Formula:
    """An expression. Two are equal if their text is. Make one with `parse`."""

    text: str
    tree: Node = field(compare=False)
    names: frozenset[str] = field(compare=False)  # the free names, with "pi" if it is used
    calls: frozenset[str] = field(compare=False)  # the functions, forms and tables it calls
    size: int = field(compare=False)

    def evaluate(
        self, names: Mapping[str, Any], functions: Functions, forms: Forms = _NO_FORMS
    ) -> Any:
        """The value, by Python's operators for arithmetic and `functions` for everything else.

        `forms` handle initial, final, integral and at, and get their arguments as formulas.
        """
        return _value(self.tree, names, functions, forms)

    @property
    def literal(self) -> float | None:
        """The value, if the formula is just a number."""
        negative = self.tree.kind == "negative"
        node = self.tree.children[0] if negative else self.tree
        return (-node.value if negative else node.value) if node.kind == "number" else None

    @property
    def source(self) -> str | float:
        """What a problem file holds: a number if it is one, else the text."""
        value = self.literal
        if value is None or _number_text(value) != self.text:
            return self.text
        return int(value) if self.text.lstrip("-").isdigit() else value

    def nodes(self) -> Iterator[Node]:
        pending = [self.tree]
        while pending:
            yield (node := pending.pop())
            pending += node.children

    def check(
        self, names: Collection[str], tables: Tables = NO_TABLES, forms: bool = False
    ) -> None:
        """Refuse any name but `names` and pi, and any function but the whitelist and `tables`."""
        if BRACKETS in self.calls:
            raise ProblemError("Vectors and matrices cannot stand here. Use round brackets.")
        for name in sorted(self.calls.difference(ARITY, tables, [AT])):
            hint = _FUNCTION_HINTS.get(name) or suggestion(name, [*ARITY, *tables])
            if name in names or name == "pi":
                hint = f" Write {name} without an argument, or {name}*(...) for a product."
            raise ProblemError(f"Unknown function {shown(name)}.{hint}")
        for name in sorted(() if forms else self.calls & {*FORMS, AT}.difference(tables)):
            raise ProblemError(
                f"{name}(...) belongs in the terminal cost or a boundary or integral constraint."
            )
        for name in sorted(name for name in self.names if name not in names and name != "pi"):
            hint = " Write exp(1) for Euler's number." if name == "e" else suggestion(name, names)
            if name in ARITY or name in tables:
                hint = f" It is a function: write {name}(...)."
            raise ProblemError(f"Unknown name {shown(name)}.{hint}")
        if not self.calls.isdisjoint(tables):
            for kind, name, arguments in self.nodes():
                if kind == "call" and name in tables and len(arguments) != tables[name]:
                    takes = "1 argument" if tables[name] == 1 else f"{tables[name]} arguments"
                    raise ProblemError(f"The table {name} takes {takes}, not {len(arguments)}.")

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __str__(self) -> str:
        return self.text


_FUNCTION_HINTS = {
    "sign": " Write where(x >= 0, 1, -1), or tanh(x/width) for a smooth switch.",
    "if": " Write where(condition, a, b).",
    "clip": " Write min(max(x, low), high).",
}


def parse(source: Any, tables: Collection[str] = ()) -> Formula:
    """A formula from text, a number, a SymPy expression, or a Python function.

    The function's arguments are named quantities. One that is named in `tables` is that table.
    """
    if isinstance(source, Formula):
        return source
    if is_sympy(source):
        source = sympy_text(source, tables)
    elif isinstance(source, numbers.Real) and not isinstance(source, bool):
        source = _number_text(finite(source))
    elif callable(source):
        source = traced(source, tables)
    if not isinstance(source, str):
        raise ProblemError(f"Expected a number or a formula, not {shown(source)}.")
    if len(source) > limits.FORMULA_LENGTH:
        raise ProblemError(
            f"The formula is longer than {limits.FORMULA_LENGTH:,} characters. "
            "Name its parts under [definitions]."
        )
    text = cleaned(source)
    parser = Parser(text)
    tree = parser.tree()
    return Formula(text, tree, frozenset(parser.names), frozenset(parser.calls), parser.size)


def part(node: Node) -> Formula:
    """A branch of a formula's tree, as a formula."""
    nodes = list(Formula("", node, frozenset(), frozenset(), 0).nodes())
    names, calls = (frozenset(n.value for n in nodes if n.kind == k) for k in ("name", "call"))
    return Formula(written(node), node, names, calls, len(nodes))


def finite(value: Any) -> float:
    """A real number as a float; anything else is refused."""
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise ProblemError(f"Expected a finite number, not {shown(value)}.")


def _number_text(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _value(node: Node, names: Mapping[str, Any], functions: Functions, forms: Forms) -> Any:
    kind, value, children = node
    if kind == "number":
        return value
    if kind == "name":
        return math.pi if value == "pi" else names[value]
    if kind == "call" and value in forms:
        return forms[value](*map(part, children))
    values = [_value(child, names, functions, forms) for child in children]
    if kind in ("sum", "product"):
        result = values[0]
        for symbol, operand in zip(value, values[1:]):
            result = ARITHMETIC[symbol](result, operand)
        return result
    if kind == "power":
        return ARITHMETIC["^"](*values)
    if kind == "negative":
        return -values[0]
    if kind == "compare":
        links = [functions[symbol](a, b) for symbol, a, b in zip(value, values, values[1:])]
        return links[0] if len(links) == 1 else reduce(functions["and"], links)
    if kind in ("and", "or"):
        return reduce(functions[kind], values)
    return functions[value if kind == "call" else kind](*values)
