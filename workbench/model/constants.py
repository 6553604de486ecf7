"""A problem's named numbers."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at
from workbench.model import fields, limits
from workbench.model.formulas.formula import NO_TABLES, Formula, Functions, Tables, parse
from workbench.model.formulas.functions import NUMPY_FUNCTIONS


@dataclass(frozen=True)
class Constant:
    """A number, or a formula of earlier constants. `min` and `max` only set its slider's range."""

    name: str
    formula: Formula
    min: Formula | None = None
    max: Formula | None = None
    label: str = ""
    unit: str = ""
    slider: bool = True  # whether the dashboard offers to move it

    @property
    def derived(self) -> bool:
        """Whether it follows other constants."""
        return bool(self.formula.names - {"pi"})

    @property
    def source(self) -> Any:
        """What a problem file holds."""
        entry: dict[str, Any] = {"value": self.formula.source}
        entry |= {key: end.source for key in ("min", "max") if (end := getattr(self, key))}
        entry |= fields.wording(self.label, self.unit)
        entry |= {} if self.slider else {"slider": False}
        return entry if len(entry) > 1 else entry["value"]


@dataclass(frozen=True)
class Slider:
    """How to show a constant. The range always holds the value."""

    label: str
    value: float
    min: float
    max: float
    declared: bool  # the problem gives a range or a label
    offered: bool = True  # false for a constant that is kept off the page's sliders

    @property
    def logarithmic(self) -> bool:
        return self.min > 0 and self.max >= 100 * self.min


def read_constants(
    entries: Mapping[str, Any], tables: Tables = NO_TABLES, place: str = "constants"
) -> tuple[Constant, ...]:
    """The constants of a section whose names have been declared."""
    fields.at_most(len(entries), limits.CONSTANTS, "constants", place)
    constants = tuple(
        read_constant(name, entry, f"{place}.{name}", entries, tables)
        for name, entry in entries.items()
    )
    fields.check_order({constant.name: constant.formula for constant in constants}, place)
    return constants


def read_constant(
    name: str, entry: Any, place: str, names: Collection[str] = (), tables: Tables = NO_TABLES
) -> Constant:
    """One constant: a number, a formula of `names`, or a table with its `value`."""
    if not isinstance(entry, Mapping):
        return Constant(name, fields.formula(entry, place, names, tables))
    fields.section(entry, place, ("value", "min", "max", "label", "unit", "slider"))
    if "value" not in entry:
        raise ProblemError("The constant has no value.", place)
    value, low, high = (
        fields.formula(entry[key], f"{place}.{key}", names, tables) if key in entry else None
        for key in ("value", "min", "max")
    )
    assert value is not None
    slider = fields.flag(entry.get("slider", True), f"{place}.slider")
    return Constant(name, value, low, high, *fields.read_wording(entry, place), slider)


def value_of(formula: Formula, values: Mapping[str, float], functions: Functions) -> float:
    """A formula of constants as a number, which may be infinite or NaN."""
    if (literal := formula.literal) is not None:
        return literal
    with np.errstate(all="ignore"):
        return float(formula.evaluate(values, functions))


def resolved(
    constants: Iterable[Constant], functions: Functions = NUMPY_FUNCTIONS
) -> dict[str, float]:
    values: dict[str, float] = {}
    for constant in constants:
        values[constant.name] = value_of(constant.formula, values, functions)
    return values


def as_number(value: Any, place: str) -> Formula:
    """A new value for a constant: a number, or text such as "1/9"."""
    with at(place):
        formula = parse(value)
        formula.check(())
        if not math.isfinite(value_of(formula, {}, NUMPY_FUNCTIONS)):
            raise ProblemError(f"{formula.text} has no finite value.")
    return formula


def number(value: Any, place: str) -> float:
    """A finite number, which may be typed as text."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    return value_of(as_number(value, place), {}, NUMPY_FUNCTIONS)
