"""SymPy expressions as the text of formulas. SymPy is used only if the caller has imported it."""

from __future__ import annotations

import re
import sys
from collections.abc import Collection
from functools import cache
from typing import Any

from workbench.errors import ProblemError, shown
from workbench.model.formulas.syntax import is_name

_RENAMED = {"Abs": "abs", "Max": "max", "Min": "min"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}


def is_sympy(value: Any) -> bool:
    sympy = sys.modules.get("sympy")
    return bool(sympy and isinstance(value, sympy.Basic | sympy.MatrixBase))


def sympy_text(value: Any, tables: Collection[str] = ()) -> Any:
    """A text, or lists of texts for a matrix. A column is a vector.

    The function q(t) is the name q, unless it is a table, and its derivative is q_dot.
    """
    if not getattr(value, "is_Matrix", False) or not hasattr(value, "tolist"):
        return _printer_class()(tables).doprint(value)
    rows = [[sympy_text(entry, tables) for entry in row] for row in value.tolist()]
    return [row[0] for row in rows] if value.cols == 1 else rows


def _checked(name: str) -> str:
    if not is_name(re.sub(r"\[\d+\]$", "", name)):
        raise ProblemError(f"The SymPy symbol {shown(name)} needs a plain name, such as theta_1.")
    return name


@cache
def _printer_class() -> Any:
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):
        """SymPy's own text, but for what formulas spell differently."""

        def __init__(self, tables: Collection[str]) -> None:
            super().__init__()
            self._tables = tables

        def _print(self, node: Any, **options: Any) -> str:
            kind = type(node).__name__
            if getattr(node, "is_Symbol", False) and kind != "Indexed":
                return _checked(node.name)
            if kind == "Float":
                return repr(float(node))
            if kind == "Exp1":
                return "exp(1)"
            if kind == "Derivative":
                return self._rate(node)
            if kind == "Piecewise":
                return self._choice(node)
            if kind in ("And", "Or"):
                return f"({f' {kind.lower()} '.join(f'({self._print(a)})' for a in node.args)})"
            if kind == "Not":
                return f"(not ({self._print(node.args[0])}))"
            if getattr(node, "is_Relational", False):
                return f"{self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)}"
            if kind in ("ImaginaryUnit", "NaN", "ComplexInfinity"):
                raise ProblemError(f"A formula is real and finite, but this one holds {node}.")
            if kind in _RENAMED or getattr(node, "is_Function", False):
                return self._call(node, kind)
            return super()._print(node, **options)

        def _call(self, node: Any, name: str) -> str:
            arguments = [self._print(argument) for argument in node.args]
            own = type(type(node)).__name__ == "UndefinedFunction"
            if own and arguments == ["t"] and name not in self._tables:
                return _checked(name)
            if name in _RECIPROCALS and not own:
                return f"(1/{_RECIPROCALS[name]}({arguments[0]}))"
            return f"{_checked(_RENAMED.get(name, name))}({', '.join(arguments)})"

        def _rate(self, node: Any) -> str:
            name = self._print(node.expr)
            if not is_name(name) or [str(v) for v in node.variables] != ["t"]:
                raise ProblemError(
                    f"{shown(node)} is no quantity of the problem. Only a first derivative by t "
                    "can be: it is the state with _dot after the name."
                )
            return f"{name}_dot"

        def _choice(self, node: Any) -> str:
            *cases, (otherwise, rest) = node.args
            if str(rest) != "True":
                raise ProblemError("A Piecewise must end with a case whose condition is True.")
            opened = "".join(f"where({self._print(c)}, {self._print(v)}, " for v, c in cases)
            return opened + self._print(otherwise) + ")" * len(cases)

    return Printer
