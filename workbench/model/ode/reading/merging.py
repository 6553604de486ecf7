"""What is written for each phase: its own keys, laid over those of the top level."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from workbench.errors import ProblemError, shown
from workbench.model import fields, limits
from workbench.model.formulas.syntax import cleaned

WORDING = ("label", "unit")
_RANGE = ("min", "max", "guess")
KEYS = {
    "states": ("initial", "final", *_RANGE, "size", *WORDING),
    **dict.fromkeys(("controls", "algebraic", "parameters"), (*_RANGE, "size", *WORDING)),
    "time": _RANGE,
}
MOVING = ("states", "controls", "algebraic")
_PHASE_KEYS = (
    *("end", "duration", "jump", *MOVING),
    *("definitions", "dynamics", "objective", "constraints"),
)


class Written(NamedTuple):
    value: Any
    place: str


class Declared(NamedTuple):
    """A variable's keys."""

    keys: dict[str, Written]
    place: str


@dataclass
class PhaseText:
    name: str = ""
    variables: dict[str, dict[str, Declared]] = field(default_factory=dict)  # by their section
    definitions: dict[str, Written] = field(default_factory=dict)
    dynamics: dict[str, Written] = field(default_factory=dict)
    running: Written | None = None
    path: list[Written] = field(default_factory=list)
    jump: dict[str, Written] = field(default_factory=dict)
    times: dict[str, Written] = field(default_factory=dict)  # "end" and "duration"
    sections: Mapping[str, str] = field(default_factory=dict)  # in which each name is declared


def declared(entry: Any, place: str, group: str) -> Declared:
    given = fields.section(entry, place, KEYS[group])
    keys = {k: Written(v, f"{place}.{k}") for k, v in given.items() if v is not None}
    return Declared(keys, place)


def listed(entries: Any, place: str) -> list[Written]:
    items = entries if isinstance(entries, list | tuple) else [entries]
    return [Written(item, f"{place}[{index}]") for index, item in enumerate(items, 1)]


def phase_texts(document: Mapping[str, Any], names: fields.Names) -> list[PhaseText]:
    """`names` has the constants, tables and parameters, and gains those of the top level."""
    top = _laid_over(PhaseText(), document, "", names)
    if "phases" not in document:
        return [top]
    entries = fields.section(document["phases"], "phases")
    if not entries:
        raise ProblemError("There is no phase. Write each as [phases.NAME].", "phases")
    fields.at_most(len(entries), limits.PHASES, "phases", "phases")
    texts: list[PhaseText] = []
    for index, (key, entry) in enumerate(entries.items()):
        name, place = cleaned(str(key)), f"phases.{key}"
        fitting = name.isprintable() and 0 < len(name) <= limits.NAME_LENGTH
        if not fitting or any(text.name == name for text in texts):
            cause = f"A phase needs a name of its own, of up to {limits.NAME_LENGTH} characters"
            raise ProblemError(f"{cause}, not {shown(key)}.", place)
        own = fields.section(entry, place, _PHASE_KEYS)
        fields.section(own.get("objective"), f"{place}.objective", ("running",))
        fields.section(own.get("constraints"), f"{place}.constraints", ("path",))
        base = _inside(top, first=index == 0, last=index == len(entries) - 1)
        texts.append(text := _laid_over(base, own, f"{place}.", deepcopy(names)))
        text.name, text.jump = name, _by_state(own.get("jump"), f"{place}.jump", "The jumps")
        given = [key for key in ("end", "duration") if own.get(key) is not None]
        text.times = {key: Written(own[key], f"{place}.{key}") for key in given}
    return texts


def _inside(top: PhaseText, first: bool, last: bool) -> PhaseText:
    """The top level without the end values that belong to another phase."""
    foreign = ["initial"] * (not first) + ["final"] * (not last)
    states = {
        name: Declared({k: v for k, v in keys.items() if k not in foreign}, place)
        for name, (keys, place) in top.variables["states"].items()
    }
    return replace(top, variables=top.variables | {"states": states})


def _laid_over(
    base: PhaseText, own: Mapping[str, Any], prefix: str, names: fields.Names
) -> PhaseText:
    text = PhaseText(sections=names.sections)
    for group in MOVING:
        text.variables[group] = merged = dict(base.variables.get(group, {}))
        for name, entry in names.declare(own.get(group), prefix + group, merged).items():
            keys, place = declared(entry, f"{prefix}{group}.{name}", group)
            former = merged.get(name, Declared({}, place))
            merged[name] = Declared(former.keys | keys, former.place)
    place = f"{prefix}definitions"
    defined = names.declare(own.get("definitions"), place, base.definitions)
    text.definitions = base.definitions | {
        n: Written(v, f"{place}.{n}") for n, v in defined.items()
    }
    rates = _by_state(own.get("dynamics"), f"{prefix}dynamics", "The dynamics")
    text.dynamics, text.running, text.path = base.dynamics | rates, base.running, list(base.path)
    if "running" in (objective := fields.section(own.get("objective"), f"{prefix}objective")):
        text.running = Written(objective["running"], f"{prefix}objective.running")
    if "path" in (rules := fields.section(own.get("constraints"), f"{prefix}constraints")):
        text.path += listed(rules["path"], f"{prefix}constraints.path")
    return text


def _by_state(value: Any, place: str, what: str) -> dict[str, Written]:
    found = {}
    for key, entry in fields.section(value, place).items():
        if (name := cleaned(str(key))) in found:
            raise ProblemError(f"{what} of {name} are given twice.", f"{place}.{key}")
        found[name] = Written(entry, f"{place}.{key}")
    return found
