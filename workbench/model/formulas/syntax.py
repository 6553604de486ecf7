"""The grammar of formulas: from text to a tree, by precedence climbing."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import Any, NamedTuple

from workbench.errors import ProblemError, shown
from workbench.model import limits
from workbench.model.formulas.functions import ALIASES, ARITY, BRACKETS, COMPARISONS, FORMS


class Node(NamedTuple):
    """A node of a formula's tree.

    `kind` is "number", "name", "phase", "call" (`value` is the number or the name), "negative",
    "power", "not", "list", "index" (`value` holds an integer or the three parts of a slice for
    each axis), or a chain: "sum", "product", "compare", "and", "or". A chain's `value` holds the
    operators between its `children`, which keeps the tree of a long sum flat.
    """

    kind: str
    value: Any = None
    children: tuple[Node, ...] = ()


LEVELS = {"or": 1, "and": 2, "not": 3, "compare": 4, "sum": 5, "product": 6, "negative": 7}
LEVELS |= {"power": 8, **dict.fromkeys(("number", "name", "phase", "call", "list", "index"), 9)}
_CHAINS = {"or": "or", "and": "and", "+": "sum", "-": "sum", "*": "product", "/": "product"}
_CHAINS |= {"@": "product", **dict.fromkeys(COMPARISONS, "compare")}
WORDS = frozenset({"and", "or", "not"})

_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("−–‐‑‒﹣－", "-"),
        **dict.fromkeys("×·⋅∗∙", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("\u200b\ufeff\u00ad\u2060", ""),
        "≤": "<=",
        "≥": ">=",
        "⩽": "<=",
        "⩾": ">=",
        "≠": "!=",
        "µ": "μ",
    }
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
_SUPERSCRIPT = re.compile(f"[{_RAISED}]+")
SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_DIGITS = "[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r"|(?:(?:np|numpy|math)\.)?\w[\w\u0300-\u036f]*|\*\*|[<>=!]=|\S"
)
_HINTS = {
    "=": "Write == for an equation, and leave the name out of a value.",
    ",": "Write decimals with a point, and no thousands separator.",
    "&": "Write 'and'.",
    "|": "Write abs(x) for an absolute value, and 'or' between conditions.",
    "%": "Write a share as a plain number: 0.05 for 5%.",
    "°": "Angles are in radians: multiply by pi/180.",
    "√": "Write sqrt(x).",
    "if": "Write where(condition, a, b).",
    **dict.fromkeys("[]{}", "Use round brackets."),
    **dict.fromkeys("'′", "For a derivative, give it a state or a control of its own."),
}


def cleaned(text: str) -> str:
    """Text with typographic signs spelt in ASCII, and on one line."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)
        text = _SUPERSCRIPT.sub(lambda raised: f"^{raised[0].translate(_LOWERED)} ", text)
    return " ".join(text.split())


def is_name(text: str) -> bool:
    plain = text if text.isascii() else text.translate(SUBSCRIPTS)
    return plain.isidentifier() and _TOKEN.fullmatch(text) is not None and text not in WORDS


class Parser:
    """Reads one formula, and notes the names and functions that it meets."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [*_TOKEN.findall(text), ""]
        self._next = self._depth = self._nesting = self._tower = 0
        self.size = len(self._tokens) - 1
        self.names: set[str] = set()
        self.calls: set[str] = set()

    def tree(self) -> Node:
        if not self.size:
            raise ProblemError("The formula is empty.")
        node = self._expression(0)
        self._expect("")
        return node

    def _expression(self, floor: int) -> Node:
        """The longest expression whose operators bind more tightly than `floor`."""
        self._depth += 1
        if self._depth > 3 * (
            limits.FORMULA_DEPTH + 1
        ):  # a bracket usually holds a sum of products
            raise self._too_deep()
        node, tokens = self._operand(), self._tokens
        while (kind := _CHAINS.get(tokens[self._next])) and LEVELS[kind] > floor:
            operators, children = [], [node]
            while _CHAINS.get(tokens[self._next]) == kind:
                operators.append(self._take())
                children.append(self._expression(LEVELS[kind]))
            node = Node(kind, tuple(operators), tuple(children))
            self.calls.update([BRACKETS] * ("@" in operators))
        self._depth -= 1
        return node

    def _nested(self, floor: int) -> Node:
        self._nesting += 1
        if self._nesting > limits.FORMULA_DEPTH:
            raise self._too_deep()
        node = self._expression(floor)
        self._nesting -= 1
        return node

    def _operand(self) -> Node:
        token = self._take()
        if token == "-":
            return Node("negative", None, (self._nested(LEVELS["negative"]),))
        if token == "+":
            return self._nested(LEVELS["negative"])
        if token == "not":
            return Node("not", None, (self._nested(LEVELS["not"]),))
        base = self._indexed(self._atom(token))
        if self._tokens[self._next] not in ("^", "**"):
            return base
        self._next += 1
        self._tower += 1
        if self._tower > limits.TOWER_HEIGHT:
            raise ProblemError(f"Exponents are stacked more than {limits.TOWER_HEIGHT} high.")
        exponent = self._nested(LEVELS["negative"])
        self._tower -= 1
        return Node("power", None, (base, exponent))

    def _atom(self, token: str) -> Node:
        if token == "(":
            node = self._nested(0)
            self._expect(")")
            return node
        if token == "[":
            self.calls.add(BRACKETS)
            return Node("list", None, tuple(self._items("]")))
        if token and token[0] in "0123456789." and token != ".":
            if not math.isfinite(value := float(token)):
                raise ProblemError(f"The number {shown(token)} is too large.")
            return Node("number", value)
        prefix, _, name = token.rpartition(".")
        if not is_name(name):
            self._next -= 1
            raise self._unexpected("a number, a name or '('")
        if self._tokens[self._next] == "(":
            return self._call(ALIASES.get(name, name))
        if prefix and name == "e":
            return Node("number", math.e)
        if prefix and name != "pi":
            raise ProblemError(f"{shown(token)} is not a known number.")
        name = "pi" if name == "π" else name
        self.names.add(name)
        return Node("name", name)

    def _call(self, name: str) -> Node:
        self._next += 1
        arguments = self._of_phase(name) if name in FORMS else self._items(")")
        least, most = ARITY.get(name, (1, math.inf))
        if not least <= len(arguments) <= most:
            count = f"{least} or more" if most > least else least
            raise ProblemError(
                f"{name} takes {count} argument{'s' * (least > 1)}, not {len(arguments)}."
            )
        if name == "pow":
            return Node("power", None, tuple(arguments))
        self.calls.add(name)
        return Node("call", name, tuple(arguments))

    def _items(self, closing: str) -> list[Node]:
        items = [self._nested(0)]
        while self._tokens[self._next] == ",":
            self._next += 1
            items.append(self._nested(0))
        self._expect(closing)
        return items

    def _of_phase(self, form: str) -> list[Node]:
        """The argument of a form, and the phase if one follows."""
        arguments = [self._nested(0)]
        if self._tokens[self._next] == ",":
            self._next += 1
            if not is_name(phase := self._take()) or self._tokens[self._next] != ")":
                raise ProblemError(f"{form} takes 1 argument, and then perhaps a phase's name.")
            arguments.append(Node("phase", phase))
        self._expect(")")
        return arguments

    def _indexed(self, base: Node) -> Node:
        """With the indices that follow. A[i][j] and A[i, j] are the same entry."""
        for _ in range(2):
            if self._tokens[self._next] != "[":
                break
            self._next += 1
            axes = [self._axis()]
            while (token := self._take()) == ",":
                axes.append(self._axis())
            if token != "]" or None in axes:
                raise ProblemError(
                    "An index is a whole number or a slice, as in x[0], x[-1] and x[1:3]. For a "
                    "product, write * and round brackets."
                )
            self.calls.add(BRACKETS)
            base = Node("index", tuple(axes), (base,))
        return base

    def _axis(self) -> Any:
        parts = [self._integer()]
        while self._tokens[self._next] == ":" and len(parts) < 3:
            self._next += 1
            parts.append(self._integer())
        return (*parts, None)[:3] if parts[1:] else parts[0]

    def _integer(self) -> int | None:
        signed = self._tokens[self._next] == "-"
        if not re.fullmatch("[0-9]{1,9}", digits := self._tokens[self._next + signed]):
            return None
        self._next += 1 + signed
        return -int(digits) if signed else int(digits)

    def _take(self) -> str:
        self._next += 1
        return self._tokens[self._next - 1]

    def _expect(self, wanted: str) -> None:
        token = self._tokens[self._next]
        if token == wanted:
            self._next += 1
            return
        if token not in _HINTS and (token == "(" or token[:1].isalnum() or is_name(token)):
            before = self._tokens[self._next - 1]
            raise ProblemError(
                f"An operator is missing between {shown(before)} and {shown(token)}. "
                f"For a product, write {before[:20]}*{token[:20]}."
            )
        if wanted == "]" and token in ("", ")"):
            raise ProblemError(f"A '[' is never closed in {shown(self._text)}.")
        if token in ("", ")"):
            fault = "'(' is never closed" if wanted else "')' has no '(' before it"
            raise ProblemError(f"A {fault} in {shown(self._text)}.")
        raise self._unexpected("an operator")

    def _unexpected(self, wanted: str) -> ProblemError:
        token = self._tokens[self._next]
        found = shown(token) if token else "the end"
        cause = f"Expected {wanted}, but found {found} in {shown(self._text)}."
        return ProblemError(f"{cause} {_HINTS.get(token, '')}".rstrip())

    def _too_deep(self) -> ProblemError:
        return ProblemError(
            f"The formula is nested more than {limits.FORMULA_DEPTH} deep. "
            "Name its parts under [definitions]."
        )


def written(node: Node, floor: int = 0) -> str:
    """A tree as text, in brackets unless it binds more tightly than `floor`."""
    kind, value, children = node
    level = LEVELS[kind]
    if kind == "number":
        return repr(value).removesuffix(".0")
    if kind in ("name", "phase"):
        return value
    if kind == "list":
        return f"[{', '.join(map(written, children))}]"
    if kind == "index":
        return f"{written(children[0], level - 1)}[{written_axes(value)}]"
    if kind == "call":
        return f"{value}({', '.join(map(written, children))})"
    if kind == "power":
        text = f"{written(children[0], level)}^{written(children[1], level - 1)}"
    elif kind in ("negative", "not"):
        text = ("not " if kind == "not" else "-") + written(children[0], level)
    else:
        gap = "" if kind == "product" else " "
        text = written(children[0], level)
        for symbol, child in zip(value, children[1:]):
            text += f"{gap}{symbol}{gap}{written(child, level)}"
    return text if level > floor else f"({text})"


def written_axes(axes: tuple) -> str:
    """What stands between the brackets of an index."""

    def of_slice(parts: tuple) -> str:
        ends = parts if parts[2] is not None else parts[:2]
        return ":".join("" if end is None else str(end) for end in ends)

    return ", ".join(of_slice(axis) if isinstance(axis, tuple) else str(axis) for axis in axes)
