"""The functions that a formula may call, on arrays and on CasADi symbols."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

# CasADi builds graphs in shared tables, and not every build guards them. Evaluation needs no lock.
SYMBOLIC_LOCK = threading.RLock()

FORMS = ("initial", "final", "integral")  # these receive their argument unevaluated
AT = "at"  # so does this one, unless a table has its name
BRACKETS = "[]"  # among a formula's calls, it stands for a list, an index or an @
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_UNARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh"),
    *("atanh", "exp", "log", "log10", "sqrt"),
)
# The least and the most arguments.
ARITY: dict[str, tuple[int, float]] = {
    **dict.fromkeys((*_UNARY, "abs"), (1, 1)),
    **dict.fromkeys(FORMS, (1, 2)),  # the second is a phase
    "atan2": (2, 2),
    "pow": (2, 2),
    "where": (3, 3),
    "min": (2, np.inf),
    "max": (2, np.inf),
}
ALIASES = {
    **{"arc" + name[1:]: name for name in ARITY if name.startswith(("asin", "acos", "atan"))},
    "ln": "log",
    "power": "pow",
    "fabs": "abs",
    "absolute": "abs",
    "if_else": "where",
    "minimum": "min",
    "fmin": "min",
    "maximum": "max",
    "fmax": "max",
}


def _folded(function: Callable) -> Callable:
    return lambda *values: reduce(function, values)


def _numeric(test: Callable) -> Callable:
    # Truth is 1.0 or 0.0, because NumPy refuses to negate or subtract booleans.
    return lambda *values: test(*values) * 1.0


_TESTS = (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)

NUMPY_FUNCTIONS: dict[str, Callable] = {
    **{name: getattr(np, name) for name in (*_UNARY, "atan2", "abs", "where")},
    **{symbol: _numeric(test) for symbol, test in zip(COMPARISONS, _TESTS)},
    **{word: _numeric(getattr(np, f"logical_{word}")) for word in ("and", "or", "not")},
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
}

CASADI_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ca, name) for name in (*_UNARY, "atan2")},
    **dict(zip(COMPARISONS, (ca.lt, ca.le, ca.gt, ca.ge, ca.eq, ca.ne))),
    "and": ca.logic_and,
    "or": ca.logic_or,
    "not": ca.logic_not,
    "abs": ca.fabs,
    "where": lambda test, a, b: ca.if_else(ca.SX(test), a, b),
    "min": _folded(ca.fmin),
    "max": _folded(ca.fmax),
}
