"""Elliptic problems, and the reading of their sections."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from workbench.errors import ProblemError, at
from workbench.model import fields
from workbench.model.constants import Constant, read_constant, read_constants
from workbench.model.data.sources import Files
from workbench.model.data.table_reading import read_tables
from workbench.model.elliptic.domain import SHAPES, Domain
from workbench.model.elliptic.scope import PER_COMPONENT, Scope, is_list
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.model.elliptic.structure import INFINITY, STATE, Horizon, Operator, Part
from workbench.model.problem import Problem

_KEYS = (
    *("title", "description", "constants", "tables"),
    *("alpha", "target", "domain", "operator", "control"),
    *("source", "sparsity", "observation", "state", "boundary", "time"),
)
_CONTROL_KEYS = ("min", "max", "B", "b", "unit_ball", "region", "target")
_PART_KEYS = ("type", "region", "group", "value", "coefficient", "control")
_PARTS = 100
_OPERATOR_KEYS = {
    "laplace": (),
    "lame": ("nu", "lambda"),
    "general": ("diffusion", "convection", "reaction"),
}


class EllipticProblem(Problem[EllipticSnapshot]):
    """Steer the solution of an elliptic or a heat equation towards a target, within bounds.

    The keyword arguments are the keys of a problem file: `alpha`, `target`, `domain`, `operator`,
    `control`, `source`, `sparsity`, `observation`, `state`, `boundary`, `time`, `constants`,
    `tables`, `title` and `description`. A component of the target is a formula, a function of x, y
    and constants, or an array of samples.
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
        if "sparsity" in document:
            built_in["sparsity"] = document["sparsity"], "sparsity"

        # A name is reserved only in a file that has its feature.
        coordinates, clock = "xyz"[: domain.dimension], "t" * ("time" in document)
        reserved = [*coordinates, *clock, *built_in, *[STATE] * ("nonlinear" in operator)]
        control = fields.section(document.get("control"), "control", _CONTROL_KEYS)
        state = fields.section(document.get("state"), "state", ("min", "max"))
        has_bounds = bool(state or control.keys() & {"min", "max"})
        names = fields.Names(reserved + [INFINITY] * has_bounds)
        tables = read_tables(names.declare(document.get("tables"), "tables"), files)
        lookups = {table.name: table.arguments for table in tables}
        declared: tuple[Constant, ...] = read_constants(
            names.declare(document.get("constants"), "constants"), lookups
        )
        for name, (entry, place) in built_in.items():
            declared += (read_constant(name, entry, place, [c.name for c in declared], lookups),)
        fixed = Scope([constant.name for constant in declared], lookups)
        spatial = Scope([*fixed.names, *coordinates], lookups)

        varying = spatial.with_names(*clock)

        target = varying.field(document["target"], "target", domain)
        size = len(target)
        if kind == "lame" and size != domain.dimension:
            raise ProblemError(
                f"A displacement has {domain.dimension} components, but the target has {size}.",
                "target",
            )
        linear = _general(operator, spatial, domain, size) if kind == "general" else Operator(kind)
        nonlinear = varying.with_names(STATE).optional(operator, "operator.nonlinear")
        why = PER_COMPONENT
        return EllipticSnapshot(
            title=fields.text(document.get("title"), "title"),
            description=fields.text(document.get("description"), "description"),
            declared=declared,
            tables=tables,
            target=target,
            domain=domain,
            operator=replace(linear, nonlinear=nonlinear),
            B=fixed.matrix(control["B"], "control.B", size, why) if "B" in control else (),
            b=fixed.vector(control["b"], "control.b", size, why) if "b" in control else (),
            region=spatial.optional(control, "control.region"),
            box=varying.bounds(control, "control", size),
            unit_ball=fields.flag(control.get("unit_ball", False), "control.unit_ball"),
            sparse="sparsity" in document,
            desired=varying.field(control.get("target"), "control.target", domain, size),
            source=varying.field(document.get("source"), "source", domain, size),
            observation=spatial.optional(document, "observation"),
            state_bounds=varying.bounds(state, "state", size),
            boundary=_boundary(document.get("boundary", ()), spatial, varying, domain),
            time=_horizon(document["time"], fixed, spatial, domain, size) if clock else None,
        )


def _horizon(value: Any, fixed: Scope, spatial: Scope, domain: Domain, size: int) -> Horizon:
    weights = "final_weight", "running_weight"
    section = fields.section(value, "time", ("end", "initial", *weights))
    if (end := fixed.optional(section, "time.end")) is None:
        raise ProblemError("Add the final time, such as end = 1.", "time")
    initial = spatial.field(section.get("initial"), "time.initial", domain, size)
    return Horizon(end, initial, *(fixed.optional(section, f"time.{key}") for key in weights))


def _boundary(value: Any, spatial: Scope, varying: Scope, domain: Domain) -> tuple[Part, ...]:
    entries = value if is_list(value) else [value]
    fields.at_most(len(entries), _PARTS, "parts", "boundary")
    return tuple(
        _part(entry, f"boundary[{i}]", spatial, varying, domain)
        for i, entry in enumerate(entries, 1)
    )


def _part(value: Any, place: str, spatial: Scope, varying: Scope, domain: Domain) -> Part:
    section = fields.section(value, place, _PART_KEYS)
    if "type" not in section:
        raise ProblemError('Add type = "dirichlet", "neumann" or "robin".', place)
    kind = fields.choice(section["type"], f"{place}.type", ("dirichlet", "neumann", "robin"))
    if kind == "robin" and "coefficient" not in section:
        raise ProblemError("A Robin part needs a coefficient.", place)
    if kind != "robin" and "coefficient" in section:
        raise ProblemError('A coefficient needs type = "robin".', f"{place}.coefficient")
    control = fields.flag(section.get("control", False), f"{place}.control")
    if control and kind == "dirichlet":
        raise ProblemError(
            "A control cannot set Dirichlet values. Use a Robin part with a large coefficient.",
            f"{place}.control",
        )
    group = section.get("group")
    group = str(group) if type(group) is int else fields.text(group, f"{place}.group")
    if group:
        with at(f"{place}.group"):
            domain.facets_of(group)
    return Part(
        kind,
        spatial.optional(section, f"{place}.region"),
        group,
        varying.optional(section, f"{place}.value"),
        spatial.optional(section, f"{place}.coefficient"),
        control,
    )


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
    return kind, fields.section(section, "operator", ("type", *_OPERATOR_KEYS[kind], "nonlinear"))


def _general(section: Mapping[str, Any], scope: Scope, domain: Domain, size: int) -> Operator:
    per_axis = domain.dimension, "one for each coordinate"
    per_component = size, PER_COMPONENT
    flow = section.get("convection")
    return Operator(
        "general",
        scope.coefficient(section.get("diffusion", 1), "operator.diffusion", *per_axis),
        () if flow is None else scope.vector(flow, "operator.convection", *per_axis),
        scope.coefficient(section.get("reaction", 0), "operator.reaction", *per_component),
    )
