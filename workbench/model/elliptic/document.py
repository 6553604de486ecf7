"""An elliptic problem as the sections of its file."""

from __future__ import annotations

from typing import Any

from workbench.model.elliptic.structure import Bounds, EllipticStructure, Samples
from workbench.model.formulas.formula import Formula


def sections_of(problem: EllipticStructure, constants: dict[str, Any]) -> dict[str, Any]:
    """`constants` holds what the file says of each, and loses the built-in ones."""
    own, domain = problem.operator, problem.domain
    operator: dict[str, Any] = {"type": own.type}
    if own.type == "lame":
        operator |= {name: constants.pop(name) for name in ("nu", "lambda")}
    for name in ("diffusion", "reaction"):
        if rows := _source(getattr(own, name)):
            operator[name] = rows if len(rows) > 1 else rows[0][0]
    control = _given(B=problem.B, b=problem.b, region=problem.region and problem.region.text)
    control |= _bounds(problem.box) | _given(unit_ball=problem.unit_ball, target=problem.desired)
    return {
        "constants": constants,
        "alpha": constants.pop("alpha"),
        **({"sparsity": constants.pop("sparsity")} if problem.sparse else {}),
        "target": _source(problem.target),
        **_given(source=problem.source, observation=problem.observation),
        "domain": {"shape": domain.shape} if domain.shape else {"mesh": domain.file},
        "operator": operator | _given(convection=own.convection, nonlinear=own.nonlinear),
        "control": control,
        "state": _bounds(problem.state_bounds),
        "time": _given(**vars(problem.time)) if problem.time else {},
        **_given(boundary=[_given(**vars(part)) for part in problem.boundary]),
    }


def _source(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_source(entry) for entry in value]
    return value.source if isinstance(value, Formula | Samples) else value


def _given(**entries: Any) -> dict[str, Any]:
    return {key: _source(value) for key, value in entries.items() if value}


def _bounds(bounds: Bounds | None) -> dict[str, Any]:
    sides = _given(**vars(bounds)) if bounds else {}
    return {key: side if len(side) > 1 else side[0] for key, side in sides.items()}
