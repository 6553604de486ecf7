"""Formulas as LaTeX that KaTeX can set. No name or label can act as a command."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise

from workbench.model.formulas.formula import Formula
from workbench.model.formulas.syntax import LEVELS, SUBSCRIPTS, Node, written_axes

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_LETTER = re.compile("[A-Za-zα-ωΓΔΘΛΞΠΣΥΦΨΩϑϕϵ]")
# Set outside \text, where KaTeX and MathJax agree. Neither $ nor < reaches a page as such.
_SPECIAL = {sign: "\\" + sign for sign in "{}#%&_"}
_SPECIAL |= {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"\lt ", ">": r"\gt "}
_SPECIAL |= {"$": r"\text{\textdollar}"}
_PIECE = re.compile(f"[^{re.escape(''.join(_SPECIAL))}]+|.")
SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": r"\lt", ">": r"\gt"}
SIGNS |= {"+": "+", "-": "-", "and": r"\text{ and }", "or": r"\text{ or }"}
_FUNCTIONS = {name: "\\" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")}
_FUNCTIONS |= {name: "\\arc" + name[1:] for name in ("asin", "acos", "atan")}
_FUNCTIONS |= {"log": r"\ln", "log10": r"\log_{10}", "min": r"\min", "max": r"\max"}

# A factor that begins with several upright letters: a long name, or a function.
_WORD = re.compile(r"\{*(\\text|\\mathop|" + "|".join(map(re.escape, _FUNCTIONS.values())) + ")")
_SIMPLE_TIME = re.compile(r"\w+|\\tau_\{\d+\}(\^[-+])?")
_GROWING = re.compile(r"(\\!)?\\(left|right)(?=[()\[\]|])")
_BRIEF_HEADINGS = {"minimize": "min", "maximize": "max", "subject to": "s.t.", "where": "with"}


def aligned(blocks: Mapping[str, Sequence[str]], brief: bool) -> str:
    """Rows under one another, each block after its heading."""
    rows = []
    for heading, block in blocks.items():
        if brief:  # without a mathematical font, brackets that may grow are far too tall
            block = [_GROWING.sub("", row) if _is_low(row) else row for row in block]
        lead = rf"\text{{{_BRIEF_HEADINGS[heading]}}}" if brief else rf"\text{{{heading}}} \quad "
        rows += [f"{lead * (index == 0)}& {row}" for index, row in enumerate(block)]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _is_low(row: str) -> bool:
    """Whether no bracket in the row holds a fraction or cases."""
    depth = 0
    for command in re.findall(r"\\(left|right|frac|begin)", row):
        if depth and command in ("frac", "begin"):
            return False
        depth += (command == "left") - (command == "right")
    return True


def side_by_side(items: Sequence[str], width: int) -> list[str]:
    """Short items, `width` to a row."""
    return [r",\quad ".join(items[i : i + width]) for i in range(0, len(items), width)]


def value_rows(constants: Mapping[str, float]) -> list[str]:
    values = [f"{latex_name(n)} = {latex_number(v, 6)}" for n, v in constants.items()]
    return side_by_side(values, 4)


def plain_name(name: str) -> str:
    """A name as plain text, with its Greek letter: alpha_max becomes α_max."""
    found = re.fullmatch(rf"({_GREEK.pattern})(\d*|_\w+)", name)
    if not found:
        return name
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    letter = found[1].upper().replace("LAMBDA", "LAMDA")  # as Unicode spells it
    return unicodedata.lookup(f"GREEK {case} LETTER {letter}") + found[2]


def latex_text(text: str) -> str:
    """Upright text."""
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    # KaTeX refuses combining accents that it does not know.
    plain = re.sub("[\u0300-\u036f]", "", printable)
    return _PIECE.sub(lambda piece: _SPECIAL.get(piece[0]) or rf"\text{{{piece[0]}}}", plain)


def latex_name(name: str) -> str:
    """A name with its Greek letters and subscripts: alpha_max, x1 and h0 look as on paper."""
    head, tail = _split(name)
    return f"{head}_{{{tail}}}" if tail else head


def latex_rate(name: str) -> str:
    """The time derivative of a name."""
    head, tail = _split(name)
    if head.startswith(r"\text"):
        return rf"\tfrac{{d}}{{dt}}\,{latex_name(name)}"
    return rf"\dot{{{head}}}_{{{tail}}}" if tail else rf"\dot{{{head}}}"


def _split(name: str) -> tuple[str, str]:
    name = "t_f" if name == "tf" else name.translate(SUBSCRIPTS)
    found = re.fullmatch(r"([^\W\d_]+)(?:(\d+)|_(\w+))", name)
    if found and (found[2] or _LETTER.fullmatch(found[1]) or _GREEK.fullmatch(found[1])):
        return _word(found[1]), _word(found[2] or found[3])
    return _word(name), ""


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return "\\" + word
    return word if _LETTER.fullmatch(word) or re.fullmatch("[0-9]+", word) else latex_text(word)


def latex_number(value: float, digits: int = 10) -> str:
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    factor = {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa} \cdot ")
    return f"{factor}10^{{{int(exponent)}}}"


def latex(formula: Formula, varying: Iterable[str] = (), at: str = "") -> str:
    """A formula. With `at`, the names in `varying` are shown at that time, as in x(t_f)."""
    return Typesetter(frozenset(varying)).set(formula.tree, at)


class Typesetter:
    """Knows which names vary in time, and how the ends of the horizon are written."""

    def __init__(
        self,
        varying: frozenset[str],
        start: str = "t_0",
        end: str = "t_f",
        phases: Sequence[str] = (),
        tables: Collection[str] = (),
    ) -> None:
        self._varying, self._start, self._end, self._tables = varying, start, end, tables
        inner = [rf"\tau_{{{number}}}" for number in range(1, len(phases))]
        self.spans = dict(zip(phases, pairwise([start, *inner, end])))

    def set(self, node: Node, at: str = "", floor: int = 0) -> str:
        """A tree, in brackets unless it binds more tightly than `floor`."""
        text, level = self._bare(node, at)
        return text if level > floor else rf"\left({text}\right)"

    def _bare(self, node: Node, at: str) -> tuple[str, int]:
        kind, value, children = node
        level = LEVELS[kind]
        if kind == "number":
            text = latex_number(value)
            return text, LEVELS["product"] if "^" in text else level
        if kind == "name":
            if at and value == "t":
                return (at, level) if _SIMPLE_TIME.fullmatch(at) else (at, LEVELS["sum"])
            return latex_name(value) + (f"({at})" if at and value in self._varying else ""), level
        if kind == "call":
            return self._call(value, children, at)
        if kind == "list":
            return self._list(children, at), level
        if kind == "index":
            timed = at and children[0].kind == "name" and children[0].value in self._varying
            base = self.set(children[0], "" if timed else at, level - 1)
            return f"{{{base}}}_{{{written_axes(value).replace(':', '{:}')}}}" + (
                f"({at})" if timed else ""
            ), level
        if kind == "product" and "@" in value:
            return self._matrix_product(node, at), level
        if kind == "product":
            return self._product(node, at)
        if kind == "power":
            return f"{{{self.set(children[0], at, level)}}}^{{{self.set(children[1], at)}}}", level
        if kind == "negative":
            return "-" + self.set(children[0], at, LEVELS["sum"]), LEVELS["sum"]
        if kind == "not":
            return r"\text{not }" + self.set(children[0], at, LEVELS["compare"]), level
        text = self.set(children[0], at, level - (kind == "sum"))
        for sign, child in zip(value, children[1:]):
            text += f" {SIGNS[sign]} {self.set(child, at, level)}"
        return text, level

    def _list(self, items: tuple[Node, ...], at: str) -> str:
        if all(item.kind == "list" for item in items):
            rows = (" & ".join(self.set(entry, at) for entry in row.children) for row in items)
            return r"\begin{bmatrix} " + r" \\ ".join(rows) + r" \end{bmatrix}"
        return r"\left[" + r",\, ".join(self.set(item, at) for item in items) + r"\right]"

    def _matrix_product(self, node: Node, at: str) -> str:
        """In the order given, since these factors do not commute."""
        first, *others = (self.set(child, at, LEVELS["product"]) for child in node.children)
        signs = {"@": r" \cdot ", "*": r"\,", "/": " / "}
        return first + "".join(signs[sign] + text for sign, text in zip(node.value, others))

    def _product(self, node: Node, at: str) -> tuple[str, int]:
        first, *others = node.children
        if first.kind == "negative":  # the sign goes in front of the whole product
            unsigned = node._replace(children=(first.children[0], *others))
            return self._bare(Node("negative", None, (unsigned,)), at)
        above = [first, *(child for sign, child in zip(node.value, others) if sign == "*")]
        below = [child for sign, child in zip(node.value, others) if sign == "/"]
        text = self._factors(above, at)
        return rf"\frac{{{text}}}{{{self._factors(below, at)}}}" if below else text, LEVELS[
            "product"
        ]

    def _factors(self, nodes: list[Node], at: str) -> str:
        text, *others = (self.set(n, at, LEVELS["sum"] if len(nodes) > 1 else 0) for n in nodes)
        before = text
        for factor in others:
            # Side by side, two numbers would read as one, and a number and a fraction as a sum.
            # A word would fuse with its neighbour, or read as a function before a bracket.
            joins = re.match(r"\{*[0-9]|\\frac", factor)
            text += r" \cdot " if joins or _WORD.match(before) or _WORD.match(factor) else r"\,"
            text, before = text + factor, factor
        return text

    def _call(self, name: str, arguments: tuple[Node, ...], at: str) -> tuple[str, int]:
        named = arguments[-1].kind == "phase"
        start, end = self.spans[arguments[-1].value] if named else (self._start, self._end)
        if name in ("initial", "final"):
            time, side = (start, "^+") if name == "initial" else (end, "^-")
            return self._bare(arguments[0], time + side * (time not in (self._start, self._end)))
        if name == "integral":
            integrand = self.set(arguments[0], "", LEVELS["sum"])
            return rf"\int_{{{start}}}^{{{end}}} {integrand}\,dt", LEVELS["product"]
        if name == "at" and name not in self._tables:
            return self._bare(arguments[0], self.set(arguments[1]))
        if name == "norm" and name not in self._tables:
            return rf"\lVert {self.set(arguments[0], at)} \rVert", LEVELS["call"]
        if name == "where":
            return self._cases(arguments, at), LEVELS["compare"]
        inside = ",\\, ".join(self.set(argument, at) for argument in arguments)
        text = {"sqrt": rf"\sqrt{{{inside}}}", "abs": rf"\left|{inside}\right|"}.get(name)
        head = _FUNCTIONS.get(name) or rf"\mathop{{{latex_text(name)}}}"
        return text or rf"{head}\!\left({inside}\right)", LEVELS["call"]

    def _cases(self, arguments: tuple[Node, ...], at: str) -> str:
        rows: list[str] = []
        while True:
            test, chosen, other = arguments
            word = "else if" if rows else "if"
            rows.append(rf"{self.set(chosen, at)} & \text{{{word} }} {self.set(test, at)}")
            if (other.kind, other.value) != ("call", "where"):
                break
            arguments = other.children
        rows.append(rf"{self.set(other, at)} & \text{{otherwise}}")
        return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"
