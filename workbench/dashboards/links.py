"""A view's state as the query of a URL. Each key is read by itself, so a bad one harms no other."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import param

from workbench.errors import ProblemError, shown

CONSTANT = "c."  # the prefix of a problem's constant, as in c.alpha=0.1


def written(owner: param.Parameterized, names: Iterable[str]) -> dict[str, str]:
    """The parameters that differ from their defaults."""
    values = {name: getattr(owner, name) for name in names}
    return {name: str(v) for name, v in values.items() if v != type(owner).param[name].default}


def read(owner: param.Parameterized, names: Iterable[str], query: Mapping[str, str]) -> list[str]:
    """Set the named parameters from the query. Returns a complaint about each key left unused."""
    complaints, known = [], set(names)
    for key, text in query.items():
        try:
            if key in known:
                setattr(owner, key, _value(owner.param[key], text))
            elif not key.startswith((CONSTANT, "bokeh-")):
                raise ValueError
        except ValueError:
            complaints.append(_complaint(key, text))
    return complaints


def read_constants(problem: Any, query: Mapping[str, str]) -> tuple[dict[str, float], list[str]]:
    """The constants that the query sets and the problem accepts, and complaints about the rest."""
    given = {key.removeprefix(CONSTANT): v for key, v in query.items() if key.startswith(CONSTANT)}
    constants: dict[str, float] = {}
    # A second round takes values that are valid only together, such as a new min and max.
    for name, text in [*given.items()] * 2:
        try:
            trial = constants | {name: _number(text)}
            if name in problem.constants:
                problem.with_constants(**trial)
                constants = trial
        except (ProblemError, ValueError):
            continue
    refused = [_complaint(CONSTANT + n, text) for n, text in given.items() if n not in constants]
    return constants, refused


def _complaint(key: str, text: str) -> str:
    return shown(f"{key}={text}")


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _value(parameter: param.Parameter, text: str) -> Any:
    if isinstance(parameter, param.Boolean):
        return bool(["false", "true", "0", "1"].index(text.lower()) % 2)
    if isinstance(parameter, param.Selector):
        objects = list(parameter.objects)
        return objects[[str(choice) for choice in objects].index(text)]
    if isinstance(parameter, param.Integer):
        return int(text)
    return _number(text) if isinstance(parameter, param.Number) else text
