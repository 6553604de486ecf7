"""The section [measurements]: readings given inline, in a file, or by pandas."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields, limits
from workbench.model.data.cells import is_plain
from workbench.model.data.columns import Columns
from workbench.model.data.sources import Files
from workbench.model.data.table_reading import from_sheet, listed_numbers, listed_times, read_clock
from workbench.model.formulas.syntax import cleaned
from workbench.model.ode.reading.ends import EndScope
from workbench.model.ode.reading.merging import Written
from workbench.model.ode.structure import Measurement

_COLUMNS = ("t", "value", "sigma")
_KEYS = ("model", *_COLUMNS, "file", "data", "unit", "origin", "dayfirst")
_FILE_KEYS = ("sheet", "decimal", "skip")


def read_measurements(value: Any, scope: EndScope, files: Files) -> tuple[Measurement, ...]:
    entries, found = fields.section(value, "measurements"), list[Measurement]()
    fields.at_most(len(entries), limits.MEASUREMENTS, "measurements", "measurements")
    for key, entry in entries.items():
        with at(place := f"measurements.{key}"):
            name = cleaned(str(key))
            fitting = name.isprintable() and 0 < len(name) <= limits.NAME_LENGTH
            if not fitting or any(other.name == name for other in found):
                raise ProblemError(f"{shown(key)} cannot name a measurement, or does so twice.")
            found.append(_measurement(name, fields.section(entry, place), place, scope, files))
        total = sum(len(measurement.t) for measurement in found)
        fields.at_most(total, limits.READINGS, "readings up to here", place)
    return tuple(found)


def _measurement(
    name: str, entry: Mapping[str, Any], place: str, scope: EndScope, files: Files
) -> Measurement:
    fields.section(entry, place, _KEYS + _FILE_KEYS * ("file" in entry))
    if "model" not in entry:
        raise ProblemError('Say what was measured, as in model = "x".')
    model = scope.one(Written(entry["model"], f"{place}.model"), scope.check_instant)
    sigma, scale, here = entry.get("sigma"), None, f"{place}.sigma"
    read = _readings(entry, place, scope, files)
    t, values, *own = read.values
    if not own and _is_list(sigma):
        own = [listed_numbers(sigma, here)]
    elif not own and sigma is not None:
        (scale,) = scope.of_constants(Written(sigma, here))
    if not t:
        raise ProblemError("There is no reading.", f"{place}.t")
    for key, column in zip(_COLUMNS[1:], (values, *own)):
        if len(column) != len(t):
            cause = f"There are {len(t)} times, but {len(column)} entries in {key}."
            raise ProblemError(cause, f"{place}.{key}")
    if own and min(own[0]) <= 0:
        worst = int(np.argmin(own[0]))
        raise ProblemError(
            f"sigma must be positive, but is {own[0][worst]:g} at t = {t[worst]:g}.", here
        )
    doubts = tuple(f"In the measurement {name}, {doubt}." for doubt in read.doubts)
    sigmas = tuple(own[0]) if own else None
    return Measurement(name, model, tuple(t), tuple(values), sigmas, scale, read.origin, doubts)


def _readings(entry: Mapping[str, Any], place: str, scope: EndScope, files: Files) -> Columns:
    clock = read_clock(entry, place)
    if "file" in entry and "data" in entry:
        raise ProblemError("Give a file or data, not both.")
    if "file" in entry or "data" in entry:
        sigma = entry.get("sigma")
        is_column = isinstance(sigma, str) and not (
            is_plain(sigma) or sigma in scope.context.constants
        )
        chosen = {key: value for key, value in entry.items() if key != "sigma" or is_column}
        return from_sheet(chosen, place, files, clock, _COLUMNS, gaps=True)
    for key in _COLUMNS[:2]:
        if not _is_list(entry.get(key)):
            raise ProblemError(
                'A measurement needs lists t = [...] and value = [...], or file = "data.csv".',
                f"{place}.{key}",
            )
    times = listed_times(entry["t"], f"{place}.t", clock)
    return Columns([times, listed_numbers(entry["value"], f"{place}.value")], "", [])


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) == 1
