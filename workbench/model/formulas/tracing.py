"""Python functions as formulas: each is called once, on symbols that write down what it does."""

from __future__ import annotations

import inspect
import keyword
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model import limits
from workbench.model.formulas.functions import ALIASES, ARITY, AT, FORMS
from workbench.model.formulas.syntax import LEVELS

_ATOM = LEVELS["name"]
_INFIX = {
    "add": ("+", "sum"),
    "subtract": ("-", "sum"),
    "power": ("^", "power"),
    "multiply": ("*", "product"),
    "divide": ("/", "product"),
    "less": ("<", "compare"),
    "less_equal": ("<=", "compare"),
    "equal": ("==", "compare"),
    "greater": (">", "compare"),
    "greater_equal": (">=", "compare"),
    "not_equal": ("!=", "compare"),
    "logical_and": ("and", "and"),
    "logical_or": ("or", "or"),
}
_REWRITTEN: dict[str, Callable] = {
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "logical_not": lambda x: ~x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: _call("sqrt", x**2 + y**2),
    "clip": lambda x, low, high: _call("min", _call("max", x, low), high),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * Symbol("pi") / 180),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * 180 / Symbol("pi")),
}


def _operator(name: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def apply(own: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented
        return _infix(name, other, own) if reflected else _infix(name, own, other)

    return apply


class Symbol:
    """The text of an expression, and how tightly it binds."""

    def __init__(self, text: str, level: int = _ATOM) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            raise ProblemError(
                f"The function's formula is longer than {limits.FORMULA_LENGTH:,} characters. "
                "Name its parts under definitions."
            )
        self.text, self.level = text, level

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__, __rand__ = _operator("logical_and"), _operator("logical_and", True)
    __or__, __ror__ = _operator("logical_or"), _operator("logical_or", True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")

    def __neg__(self) -> Symbol:
        return Symbol("-" + _bracketed(self, LEVELS["negative"]), LEVELS["negative"])

    def __pos__(self) -> Symbol:
        return self

    def __invert__(self) -> Symbol:
        return Symbol("not " + _bracketed(self, LEVELS["not"]), LEVELS["not"])

    def __abs__(self) -> Symbol:
        return _call("abs", self)

    def __bool__(self) -> NoReturn:
        raise ProblemError(
            "A function used as a formula cannot branch on its arguments with if, and, or, min, "
            "max or a chain of comparisons. Use np.where, &, |, np.minimum and np.maximum."
        )

    def __float__(self) -> NoReturn:
        raise ProblemError(
            "A function used as a formula gets symbols, not numbers. Use np.sin for math.sin, "
            "and so on, and leave out float()."
        )

    def __getattr__(self, name: str) -> Callable[..., Symbol]:
        # On an array of symbols, np.sin calls the method sin of each.
        if name not in _REWRITTEN and ALIASES.get(name, name) not in ARITY:
            raise AttributeError(f"a number has no {name!r}")
        return partial(_numpy, name, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if any(np.ndim(value) for value in inputs if not isinstance(value, Symbol)):
            boxed = (np.array(value, dtype=object) for value in inputs)
            return np.frompyfunc(lambda *v: _numpy(ufunc.__name__, *v), len(inputs), 1)(*boxed)
        return _numpy(ufunc.__name__, *inputs)

    def __array_function__(self, function: Callable, types: Any, args: Any, options: Any) -> Any:
        return _numpy(function.__name__, *args, **options)


class _Entry(Symbol):
    """Of a vector or matrix. Its product with zero vanishes, which keeps A @ x sparse."""

    def __mul__(self, other: Any) -> Any:
        return _NOTHING if _is_zero(other) else Symbol.__mul__(self, other)

    def __rmul__(self, other: Any) -> Any:
        return _NOTHING if _is_zero(other) else Symbol.__rmul__(self, other)


_NOTHING = _Entry("0")


def _is_zero(value: Any) -> bool:
    return isinstance(value, numbers.Real) and value == 0


def _symbol(value: Any) -> Symbol:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Symbol):
        return value
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ProblemError(
            f"A formula needs one finite value, but the function has {shown(value)}."
        )
    text = "pi" if value == math.pi else repr(float(value)).removesuffix(".0")
    return Symbol(text, LEVELS["negative"] if text.startswith("-") else _ATOM)


def _bracketed(value: Any, floor: int) -> str:
    symbol = _symbol(value)
    return symbol.text if symbol.level > floor else f"({symbol.text})"


def _infix(name: str, left: Any, right: Any) -> Symbol:
    if name == "add" and (left is _NOTHING or right is _NOTHING):
        return _symbol(right if left is _NOTHING else left)
    sign, kind = _INFIX[name]
    level, gap = LEVELS[kind], "" if kind in ("product", "power") else " "
    first = _bracketed(left, level if kind in ("power", "compare") else level - 1)
    return Symbol(f"{first}{gap}{sign}{gap}{_bracketed(right, level)}", level)


def _call(name: str, *arguments: Any) -> Symbol:
    return Symbol(f"{name}({', '.join(_symbol(value).text for value in arguments)})")


def _numpy(name: str, *arguments: Any, **options: Any) -> Symbol:
    if not options:
        if name in _INFIX:
            return _infix(name, *arguments)
        if name in _REWRITTEN:
            return _REWRITTEN[name](*map(_symbol, arguments))
        if ALIASES.get(name, name) in ARITY:
            return _call(ALIASES.get(name, name), *arguments)
    raise ProblemError(f"np.{name} cannot be used like this in a formula.")


def _texts(result: Any) -> Any:
    listed = isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.ndim)
    return [_texts(item) for item in result] if listed else _symbol(result).text


def _form(name: str, value: Any, *others: Any) -> Symbol:
    return _call(name, value, *(Symbol(o) if isinstance(o, str) else o for o in others))


class _AtOrName(Symbol):
    """A problem may have its own quantity called at."""

    def __call__(self, value: Any, time: Any) -> Symbol:
        return _call(AT, value, time)


def traced(
    function: Callable, tables: Collection[str] = (), arrays: Mapping[str, Any] | None = None
) -> Any:
    """The text of the formula that a function computes, or a list of such texts.

    An argument `lambda_` stands for the name `lambda`. One named in `arrays` has that one's shape.
    """

    def argument(name: str) -> Any:
        name = name[:-1] if name.endswith("_") and keyword.iskeyword(name[:-1]) else name
        if name in tables or name in FORMS:
            return partial(_form, name)
        if arrays and name in arrays:
            entries = np.empty(arrays[name].shape, dtype=object)
            for index in np.ndindex(entries.shape):
                entries[index] = _Entry(f"{name}{list(index)}")
            return entries
        return (_AtOrName if name == AT else Symbol)(name)

    try:
        signature = inspect.signature(function).parameters.values()
        if any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in signature):
            raise ProblemError("A function used as a formula must name each of its arguments.")
        # An argument with a default keeps it, as in `lambda x, k=k: k*x`.
        needed = [p for p in signature if p.default is p.empty]
        result = function(
            *(argument(p.name) for p in needed if p.kind is p.POSITIONAL_ONLY),
            **{p.name: argument(p.name) for p in needed if p.kind is not p.POSITIONAL_ONLY},
        )
    except ProblemError:
        raise
    except Exception as error:
        raise ProblemError(
            f"The function cannot be used as a formula: {type(error).__name__}: {error}"
        ) from error
    return _texts(result) if arrays is not None else _symbol(result).text
