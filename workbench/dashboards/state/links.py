"""A view's state as the query of a URL. Each key is read by itself, so a bad one harms no other.

A state maps the names of a view's parameters to values, and "constants" to those that were moved.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import param

from workbench.errors import ProblemError, shown

CONSTANT = "c."  # the prefix of a problem's constant, as in c.alpha=0.1
PIN = "pin"  # the key that says that a run is pinned, and the prefix of its own keys
State = Mapping[str, Any]


def written(state: State, *assumed: State) -> dict[str, str]:
    """The keys whose value is not that of every `assumed` state."""
    own = {
        name: str(value)
        for name, value in state.items()
        if name != "constants" and any(value != other[name] for other in assumed)
    }
    return own | {CONSTANT + name: str(value) for name, value in state["constants"].items()}


def keys_of(state: State) -> dict[str, str]:
    """All that a state holds, which may be a part only."""
    own = {name: str(value) for name, value in state.items() if name != "constants"}
    return own | written({"constants": state.get("constants", {})})


def read(
    view: param.Parameterized,
    query: Mapping[str, str],
    assumed: State,
    problem_of: Callable[[State], Any],
) -> tuple[dict[str, Any], list[str]]:
    """The `assumed` state with the query's changes, and the keys that could not be used."""
    state, unused = dict(assumed), []
    for key, text in query.items():
        try:
            if key in state and key != "constants":
                state[key] = _value(view.param[key], text)
            elif not key.startswith((CONSTANT, "bokeh-")):
                raise ValueError
        except ValueError:
            unused.append(key)
    given = {key.removeprefix(CONSTANT): v for key, v in query.items() if key.startswith(CONSTANT)}
    constants = _constants(problem_of(state), given)
    unused += [CONSTANT + name for name in given if name not in constants]
    return state | {"constants": state["constants"] | constants}, unused


def pinned(query: Mapping[str, str]) -> dict[str, str]:
    """The keys of a pinned run, from those of its own link."""
    return {PIN: "1"} | {f"{PIN}.{key}": text for key, text in query.items()}


def split(query: Mapping[str, str]) -> tuple[dict[str, str], dict[str, str] | None]:
    """The keys of the run on show, and of the pinned run if there is one."""
    own = {key: text for key, text in query.items() if key.partition(".")[0] != PIN}
    kept = {key.partition(".")[2]: text for key, text in query.items() if key not in own}
    return own, {key: text for key, text in kept.items() if key} if kept else None


def complaint(query: Mapping[str, str], unused: list[str]) -> str:
    parts = ", ".join(shown(f"{key}={query[key]}") for key in unused)
    return f"These parts of the link were not valid, and are ignored: {parts}"[:600] * bool(unused)


def _constants(problem: Any, given: Mapping[str, str]) -> dict[str, float]:
    """Those that the problem accepts."""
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
    return constants


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _value(parameter: Any, text: str) -> Any:
    if isinstance(parameter, param.Boolean):
        return bool(["false", "true", "0", "1"].index(text.lower()) % 2)
    if isinstance(parameter, param.Selector):
        objects = list(parameter.objects)
        return objects[[str(choice) for choice in objects].index(text)]
    value = int(text) if isinstance(parameter, param.Integer) else _number(text)
    if not parameter.bounds[0] <= value <= parameter.bounds[1]:
        raise ValueError(text)
    return value
