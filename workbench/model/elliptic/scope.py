"""Reads the formulas, matrices and fields of an elliptic problem."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields
from workbench.model.elliptic.domain import Domain
from workbench.model.elliptic.structure import INFINITY, Bounds, Field, Matrix, Samples, Vector
from workbench.model.formulas.formula import Formula, Tables, parse

PER_COMPONENT = "one for each component of the target"
_COMPONENTS = 32
_SAMPLES = 4_400_000


@dataclass(frozen=True)
class Scope:
    """Reads formulas that may use these names and tables."""

    names: Collection[str]
    tables: Tables

    def with_names(self, *names: str) -> Scope:
        return Scope([*self.names, *names], self.tables)

    def optional(self, section: Mapping[str, Any], place: str) -> Formula | None:
        """The formula under the last key of `place`, if the section has it."""
        value = section.get(place.rpartition(".")[2])
        return None if value is None else self.formula(value, place)

    def formula(self, value: Any, place: str) -> Formula:
        return fields.formula(value, place, self.names, self.tables)

    def vector(self, value: Any, place: str, size: int, why: str) -> Vector:
        entries = _sized(value, place, size, f"entries, {why}")
        return tuple(self.formula(entry, f"{place}[{i}]") for i, entry in enumerate(entries, 1))

    def matrix(self, value: Any, place: str, size: int, why: str) -> Matrix:
        rows = _sized(value, place, size, f"rows, {why}")
        return tuple(self.vector(row, f"{place}[{i}]", size, why) for i, row in enumerate(rows, 1))

    def coefficient(self, value: Any, place: str, size: int, why: str) -> Matrix:
        if is_list(value):
            return self.matrix(value, place, size, why)
        return ((self.formula(value, place),),)

    def field(self, value: Any, place: str, domain: Domain, size: int | None = None) -> Field:
        """Formulas or samples. With a `size`, it must have so many, or be absent."""
        if value is None and size:
            return ()
        if callable(value):
            with at(place):
                value = _traced_components(value, self.tables)
        entries = value if is_list(value) else [value]
        if size:
            _sized(entries, place, size, f"entries, {PER_COMPONENT}")
        if len(entries) == 0:
            raise ProblemError("The target needs at least one component.", place)
        fields.at_most(len(entries), _COMPONENTS, "components", place)
        return tuple(
            _samples(entry, f"{place}[{i}]", domain)
            if is_list(entry)
            else self.formula(entry, f"{place}[{i}]")
            for i, entry in enumerate(entries, 1)
        )

    def bounds(self, section: Mapping[str, Any], place: str, size: int) -> Bounds | None:
        """The section's `min` and `max`, if it has either."""
        scope, sides = self.with_names(INFINITY), {}
        for key in ("min", "max"):
            if (value := section.get(key)) is None:
                continue
            if is_list(value):
                sides[key] = scope.vector(
                    [*map(_spelt, value)], f"{place}.{key}", size, PER_COMPONENT
                )
            else:
                sides[key] = (scope.formula(_spelt(value), f"{place}.{key}"),)
        return Bounds(**sides) if sides else None


def _spelt(value: Any) -> Any:
    """An infinite number as the text of a formula."""
    if isinstance(value, numbers.Real) and abs(value) == math.inf:
        return str(float(value))
    return value.replace("∞", INFINITY) if isinstance(value, str) else value


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _sized(value: Any, place: str, size: int, what: str) -> Any:
    entries = value if is_list(value) else [value]
    if len(entries) != size:
        raise ProblemError(f"Expected {size} {what}, not {len(entries)}.", place)
    return entries


def _traced_components(function: Callable, tables: Collection[str]) -> list[Formula]:
    """The formulas of a function that returns all components at once."""
    formulas: list[Formula] = []
    count = 1

    @functools.wraps(function)
    def next_component(*arguments: Any, **named: Any) -> Any:
        nonlocal count
        result = function(*arguments, **named)
        components = result if is_list(result) else [result]
        count = len(components)
        return components[len(formulas)]

    while len(formulas) < count:
        formulas.append(parse(next_component, tables))
    return formulas


def _samples(value: Any, place: str, domain: Domain) -> Samples:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ProblemError("The rows of samples differ in length.", place) from None
    if array.dtype.kind not in "biuf" or not (np.abs(array, dtype=float) < 1e50).all():
        raise ProblemError(f"Samples must be finite numbers, not {shown(value)}.", place)
    fields.at_most(array.size, _SAMPLES, "samples", place)
    on_grid = array.ndim == domain.dimension and min(array.shape) > 1
    vertices = len(domain.mesh[0]) if domain.file else None
    if not on_grid and array.shape != (vertices,):
        other = f", or {vertices} values, one for each vertex" if vertices else ""
        raise ProblemError(
            f"Expected a {domain.dimension}-dimensional grid of samples for each component{other}, "
            f"not shape {array.shape}.",
            place,
        )
    return Samples(array.shape, array.astype(float).tobytes())
