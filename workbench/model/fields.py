"""Checked access to the values of a problem's document. Every error names its place."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from workbench.errors import ProblemError, at, shown, suggestion
from workbench.model import limits
from workbench.model.formulas.formula import NO_TABLES, Formula, Tables, parse
from workbench.model.formulas.syntax import cleaned, is_name

# What other tools call a key. By spelling alone, "cost" would be taken for "constants".
_SYNONYMS = {
    word: key
    for key, words in {
        "objective": "cost costs goal criterion minimize minimise maximize maximise",
        "dynamics": "ode odes equations rates derivatives",
        "controls": "input inputs",
        "phases": "phase stages",
        "measurements": "measurement data observations readings",
        "jump": "jumps reset",
        "sigma": "error errors std",
        "value": "y values",
        "size": "shape length dimension",
        "running": "lagrange integrand stage",
        "terminal": "mayer final",
        "min": "lower lb",
        "max": "upper ub",
    }.items()
    for word in words.split()
}


def section(value: Any, place: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    """A table that holds no key but `keys`. An absent one is empty."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        example = f", such as {{ {next(iter(keys))} = ... }}" if keys else ""
        raise ProblemError(f"Expected a table of keys{example}, not {shown(value)}.", place)
    for key in value if keys is not None else ():
        if keys is not None and key not in keys:
            meant = _SYNONYMS.get(str(key).lower())
            hint = suggestion(meant if meant in keys else key, keys)
            hint = hint or f" The keys here are {', '.join(keys)}."
            raise ProblemError(f"Unknown key {shown(key)}.{hint}", f"{place}.{key}".lstrip("."))
    return value


def text(value: Any, place: str) -> str:
    """Plain text. An absent one is empty."""
    if value is not None and not isinstance(value, str):
        raise ProblemError(f"Expected text in quotes, not {shown(value)}.", place)
    return value or ""


def flag(value: Any, place: str) -> bool:
    """True or false, also as a word in quotes."""
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool):
        raise ProblemError(f"Expected true or false, not {shown(value)}.", place)
    return value


def read_wording(entry: Mapping[str, Any], place: str) -> tuple[str, str]:
    """The label and the unit of a quantity. They are only shown, and change no result."""
    return text(entry.get("label"), f"{place}.label"), text(entry.get("unit"), f"{place}.unit")


def wording(label: str, unit: str) -> dict[str, str]:
    """A label and a unit as a problem file holds them."""
    return {key: words for key, words in (("label", label), ("unit", unit)) if words}


def with_unit(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words


def path(value: Any, place: str) -> str:
    """The name of a file."""
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value, place)


def choice(value: Any, place: str, choices: Collection[str]) -> str:
    """One of a few words, in any case."""
    word = text(value, place).strip().lower()
    if word not in choices:
        raise ProblemError(
            f"Expected one of {', '.join(choices)}, not {shown(value)}.{suggestion(word, choices)}",
            place,
        )
    return word


def formula(value: Any, place: str, names: Collection[str], tables: Tables = NO_TABLES) -> Formula:
    """A formula that uses only these names and tables."""
    with at(place):
        result = parse(value, tables)
        result.check(names, tables)
    return result


def at_most(count: int, limit: int, what: str, place: str) -> None:
    if count > limit:
        raise ProblemError(f"There are {count:,} {what}; the limit is {limit:,}.", place)


class Names:
    """The names of one problem, each of which has one meaning."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self._reserved = {"pi", "π", *reserved}
        self.sections: dict[str, str] = {}

    def declare(self, value: Any, place: str, known: Collection[str] = ()) -> dict[str, Any]:
        """The entries of a section whose keys are new names, or among the `known` ones."""
        entries = {}
        for key, entry in section(value, place).items():
            name, here = cleaned(str(key)), f"{place}.{key}"
            if not is_name(name) or len(name) > limits.NAME_LENGTH:
                raise ProblemError(
                    f"{shown(key)} cannot be a name. Use up to {limits.NAME_LENGTH} letters, "
                    "digits and underscores, starting with a letter, and not 'and', 'or' or 'not'.",
                    here,
                )
            if name in self._reserved:
                raise ProblemError(f"The name {name!r} is built in. Choose another.", here)
            if name in entries or (name in self.sections and name not in known):
                raise ProblemError(
                    f"The name {name!r} is used twice: it is also in [{self.sections[name]}].", here
                )
            self.sections.setdefault(name, place)
            entries[name] = entry
        return entries


def check_order(formulas: Mapping[str, Formula], place: str) -> None:
    """Refuse a formula that uses itself or a later one, and tell the two cases apart."""
    later = set(formulas)
    for name, own in formulas.items():
        for used in sorted(own.names & later):
            routes, pending = {used: [name, used]}, [used]
            while pending and name not in routes:
                current = pending.pop(0)
                for step in sorted(formulas[current].names & formulas.keys() - routes.keys()):
                    routes[step] = [*routes[current], step]
                    pending.append(step)
            if name in routes:
                cause = f"The definition is circular: {' → '.join(routes[name])}."
            else:
                cause = f"{name} uses {used}, which is defined later. Move {used} above it."
            raise ProblemError(cause, f"{place}.{name}")
        later.remove(name)
