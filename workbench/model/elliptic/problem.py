"""Elliptic problems, and the reading of their sections."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields
from workbench.model.constants import Constant, read_constant, read_constants
from workbench.model.data.sources import Files
from workbench.model.data.table_reading import read_tables
from workbench.model.elliptic.domain import SHAPES, Domain
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.model.elliptic.structure import Matrix, Operator, Samples, Vector
from workbench.model.formulas.formula import Formula, Tables, parse
from workbench.model.problem import Problem

_COMPONENTS = 32
_SAMPLES = 4_400_000
_KEYS = (
    *("title", "description", "constants", "tables"),
    *("alpha", "target", "domain", "operator", "control"),
)
_OPERATOR_KEYS = {
    "laplace": (),
    "lame": ("nu", "lambda"),
    "general": ("diffusion", "convection", "reaction"),
}


class EllipticProblem(Problem[EllipticSnapshot]):
    """Steer the solution of Λy = u towards a target, with |Bu − b| ≤ 1 at every point.

    The keyword arguments are the keys of a problem file: `alpha`, `target`, `domain`, `operator`,
    `control`, `constants`, `tables`, `title` and `description`. A component of the target is a
    formula, a function of x, y and constants, or an array of samples.
    """

    @classmethod
    def read(cls, document: Mapping[str, Any], files: Files) -> EllipticSnapshot:
        fields.section(document, "", _KEYS)
        for key, example in (("alpha", "1e-3"), ("target", '["sin(pi*x)", "y"]')):
            if key not in document:
                raise ProblemError(f"Add {key} = {example}, above the first [section].", key)
        domain = _domain(document.get("domain"), files)
        if domain.findings[0] and not files.saved:
            raise ProblemError(domain.findings[0], "domain.mesh")
        kind, operator = _operator_section(document.get("operator"))
        built_in = {"alpha": (document["alpha"], "alpha")}
        for name in _OPERATOR_KEYS["lame"] if kind == "lame" else ():
            if name not in operator:
                raise ProblemError(f"The Lamé operator needs {name}.", "operator")
            built_in[name] = operator[name], f"operator.{name}"

        coordinates = "xyz"[: domain.dimension]
        names = fields.Names([*coordinates, *built_in])
        tables = read_tables(names.declare(document.get("tables"), "tables"), files)
        lookups = {table.name: table.arguments for table in tables}
        declared: tuple[Constant, ...] = read_constants(
            names.declare(document.get("constants"), "constants"), lookups
        )
        for name, (entry, place) in built_in.items():
            declared += (read_constant(name, entry, place, [c.name for c in declared], lookups),)
        fixed = _Scope([constant.name for constant in declared], lookups)
        spatial = _Scope([*fixed.names, *coordinates], lookups)

        target = _target(document["target"], spatial, domain)
        size = len(target)
        if kind == "lame" and size != domain.dimension:
            raise ProblemError(
                f"A displacement has {domain.dimension} components, but the target has {size}.",
                "target",
            )
        control = fields.section(document.get("control"), "control", ("B", "b", "region"))
        why = "one for each component of the target"
        region = control.get("region")
        return EllipticSnapshot(
            title=fields.text(document.get("title"), "title"),
            description=fields.text(document.get("description"), "description"),
            declared=declared,
            tables=tables,
            target=target,
            domain=domain,
            operator=_general(operator, spatial, domain, size)
            if kind == "general"
            else Operator(kind),
            B=fixed.matrix(control["B"], "control.B", size, why) if "B" in control else (),
            b=fixed.vector(control["b"], "control.b", size, why) if "b" in control else (),
            region=None if region is None else spatial.formula(region, "control.region"),
        )


@dataclass(frozen=True)
class _Scope:
    """Reads formulas that may use these names and tables."""

    names: Collection[str]
    tables: Tables

    def formula(self, value: Any, place: str) -> Formula:
        return fields.formula(value, place, self.names, self.tables)

    def vector(self, value: Any, place: str, size: int, why: str) -> Vector:
        entries = _sized(value, place, size, f"entries, {why}")
        return tuple(self.formula(entry, f"{place}[{i}]") for i, entry in enumerate(entries, 1))

    def matrix(self, value: Any, place: str, size: int, why: str) -> Matrix:
        rows = _sized(value, place, size, f"rows, {why}")
        return tuple(self.vector(row, f"{place}[{i}]", size, why) for i, row in enumerate(rows, 1))

    def coefficient(self, value: Any, place: str, size: int, why: str) -> Matrix:
        if _is_list(value):
            return self.matrix(value, place, size, why)
        return ((self.formula(value, place),),)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _sized(value: Any, place: str, size: int, what: str) -> Any:
    entries = value if _is_list(value) else [value]
    if len(entries) != size:
        raise ProblemError(f"Expected {size} {what}, not {len(entries)}.", place)
    return entries


def _domain(value: Any, files: Files) -> Domain:
    value = {"shape": value} if isinstance(value, str) else value
    section = fields.section(value, "domain", ("shape", "mesh"))
    if "mesh" not in section:
        return Domain(fields.choice(section.get("shape", "square"), "domain.shape", SHAPES))
    if "shape" in section:
        raise ProblemError("Give a shape or a mesh, not both.", "domain")
    with at("domain.mesh"):
        name = fields.path(section["mesh"], "domain.mesh")
        domain = Domain(file=name, data=files.read(name))
        _ = domain.mesh  # read it now, so that a fault gets this place
    return domain


def _operator_section(value: Any) -> tuple[str, Mapping[str, Any]]:
    section = dict(fields.section({"type": value} if isinstance(value, str) else value, "operator"))
    if "lambda_" in section:
        section["lambda"] = section.pop("lambda_")
    word = fields.text(section.get("type", "laplace"), "operator.type").replace("é", "e")
    kind = fields.choice(word, "operator.type", _OPERATOR_KEYS)
    return kind, fields.section(section, "operator", ("type", *_OPERATOR_KEYS[kind]))


def _general(section: Mapping[str, Any], scope: _Scope, domain: Domain, size: int) -> Operator:
    per_axis = domain.dimension, "one for each coordinate"
    per_component = size, "one for each component of the target"
    flow = section.get("convection")
    return Operator(
        "general",
        scope.coefficient(section.get("diffusion", 1), "operator.diffusion", *per_axis),
        () if flow is None else scope.vector(flow, "operator.convection", *per_axis),
        scope.coefficient(section.get("reaction", 0), "operator.reaction", *per_component),
    )


def _target(value: Any, scope: _Scope, domain: Domain) -> tuple[Formula | Samples, ...]:
    if callable(value):
        with at("target"):
            value = _traced_components(value, scope.tables)
    entries = value if _is_list(value) else [value]
    if len(entries) == 0:
        raise ProblemError("The target needs at least one component.", "target")
    fields.at_most(len(entries), _COMPONENTS, "components", "target")
    return tuple(
        _samples(entry, f"target[{i}]", domain)
        if _is_list(entry)
        else scope.formula(entry, f"target[{i}]")
        for i, entry in enumerate(entries, 1)
    )


def _traced_components(function: Callable, tables: Collection[str]) -> list[Formula]:
    """The formulas of a function that returns all components at once."""
    formulas: list[Formula] = []
    count = 1

    @functools.wraps(function)
    def next_component(*arguments: Any, **named: Any) -> Any:
        nonlocal count
        result = function(*arguments, **named)
        components = result if _is_list(result) else [result]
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
