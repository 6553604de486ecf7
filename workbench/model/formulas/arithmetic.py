"""Arithmetic on numbers, arrays and CasADi symbols alike.

CasADi's own operators try every other type first, which takes ten times as long as the operation.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, cast

import casadi as ca
import numpy as np


def _operation(plain: Callable[[Any, Any], Any], code: int) -> Callable[[Any, Any], Any]:
    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, ca.SX) or isinstance(right, ca.SX):
            return ca.SX.binary(code, left, right)
        return plain(left, right)

    return apply


def _as_ieee(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Plain numbers give inf or NaN as arrays do, where Python would raise or turn complex."""

    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, int | float) and isinstance(right, int | float):
            with np.errstate(all="ignore"):
                return float(operation(np.float64(left), np.float64(right)))
        return operation(left, right)

    return apply


plus = _operation(operator.add, ca.OP_ADD)
minus = _operation(operator.sub, ca.OP_SUB)
times = _operation(operator.mul, ca.OP_MUL)
less = _operation(operator.lt, ca.OP_LT)
at_most = _operation(operator.le, ca.OP_LE)
ARITHMETIC = {
    "+": plus,
    "-": minus,
    "*": times,
    "/": _operation(_as_ieee(operator.truediv), ca.OP_DIV),
    "^": _operation(_as_ieee(operator.pow), ca.OP_POW),
}


def total(values: Iterable[Any]) -> Any:
    return reduce(plus, list(values) or [0.0])


def symbolic(value: Any) -> ca.SX:
    return value if isinstance(value, ca.SX) else ca.SX(value)


def stacked(*parts: Any) -> ca.SX:
    """A column of these columns and numbers, of which there may be none."""
    filled = [part for part in map(symbolic, parts) if part.numel()]
    return ca.vertcat(*filled) if filled[1:] else filled[0] if filled else ca.SX(0, 1)


def split(column: ca.SX) -> list[ca.SX]:
    return cast(list[ca.SX], column.elements())
