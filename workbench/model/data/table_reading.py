"""The [tables] section of a problem: points given inline, in a file, or by pandas."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at, shown
from workbench.model import fields, limits
from workbench.model.constants import number
from workbench.model.data.cells import Cell
from workbench.model.data.columns import Column, Columns, read_columns, read_grid
from workbench.model.data.sheets import as_text, frame_sheet, read_sheet
from workbench.model.data.sources import Files
from workbench.model.data.tables import KINDS, Lookup, Surface, Table
from workbench.model.data.times import UNITS, Clock, elapsed, is_time
from workbench.model.formulas.functions import ALIASES, ARITY

_KEYS = ("x", "y", "z", "file", "data", "kind", "smooth", "unit", "origin", "dayfirst")
_FILE_KEYS = ("sheet", "decimal", "skip", "grid")


def read_tables(entries: Mapping[str, Any], files: Files) -> tuple[Lookup, ...]:
    """The tables of a [tables] section whose names have been declared."""
    tables: list[Lookup] = []
    fields.at_most(len(entries), limits.TABLES, "tables", "tables")
    for name, entry in entries.items():
        with at(place := f"tables.{name}"):
            tables.append(_read_table(name, entry, place, files))
        total = sum(table.size for table in tables)
        fields.at_most(total, limits.TABLE_POINTS, "points in the tables up to here", place)
    return tuple(tables)


def _read_table(name: str, entry: Any, place: str, files: Files) -> Lookup:
    if name in ARITY or name in ALIASES:
        raise ProblemError(f"{name} is a built-in function. Choose another name.")
    entry = fields.section({"data": entry} if _is_pandas(entry) else entry, place)
    fields.section(entry, place, _KEYS + _FILE_KEYS * ("file" in entry))
    if "file" in entry and "data" in entry:
        raise ProblemError("Give a file or data, not both.")
    clock = read_clock(entry, place)
    if "file" in entry or "data" in entry:
        read = from_sheet(entry, place, files, clock)
    else:
        read = Columns(_inline(entry, place, clock), "", [])
    build = _curve if len(read.values) == 2 else _surface
    doubts = tuple(f"In table {name}, {doubt}." for doubt in read.doubts)
    table = replace(build(name, read.values, entry, place), origin=read.origin, doubts=doubts)
    try:
        with np.errstate(all="ignore"):
            if np.isfinite(table.pieces).all():
                return table
    except ValueError:
        pass
    raise ProblemError("No spline fits these points: rescale them, or smooth them less.")


def _curve(name: str, values: list[list[float]], entry: Mapping[str, Any], place: str) -> Table:
    x, y = map(np.array, values)
    kind = fields.choice(entry.get("kind", "spline"), f"{place}.kind", KINDS)
    if len(x) != len(y):
        raise ProblemError(f"There are {len(x)} values of x, but {len(y)} of y.")
    if len(set(values[0])) < 2:
        raise ProblemError("A table needs at least 2 points.")
    # At a jump the order of the rows tells which value comes first.
    order = np.arange(len(x))[::-1] if (np.diff(x) <= 0).all() else np.argsort(x, kind="stable")
    table = Table(name, tuple(x[order].tolist()), tuple(y[order].tolist()), kind=kind)
    knots, counts = np.unique(x, return_counts=True)
    if counts.max() > 1 + table.has_corners:
        advice = 'For a jump there, choose kind = "linear" or "step".'
        raise ProblemError(
            f"x = {knots[counts.argmax()]:.10g} appears "
            + (f"twice. {advice}" if counts.max() == 2 else f"{counts.max()} times.")
            + " A function has one value for each x."
        )
    smooth = number(entry.get("smooth", 0), f"{place}.smooth")
    if smooth and not (0 < smooth <= np.ptp(x) and len(x) >= 5 and counts.max() == 1):
        raise ProblemError(
            "Smoothing needs 5 points, no jump, and a width between 0 and the range of x.",
            f"{place}.smooth",
        )
    return replace(table, smooth=smooth)


def _surface(name: str, values: list[list[float]], entry: Mapping[str, Any], place: str) -> Surface:
    for key, default in (("kind", "spline"), ("smooth", 0)):
        if entry.get(key, default) != default:
            raise ProblemError("A table of two arguments is a plain spline.", f"{place}.{key}")
    (x, rows), (y, columns) = (np.unique(axis, return_inverse=True) for axis in values[:2])
    if min(len(x), len(y)) < 2:
        raise ProblemError("A table of two arguments needs at least 2 values of x and 2 of y.")
    places, counts = np.unique(rows * len(y) + columns, return_counts=True)
    if counts.max() > 1 or len(places) < len(x) * len(y):
        twice = counts.max() > 1
        missing = np.append(places != np.arange(len(places)), True).argmax()
        row, column = divmod(places[counts.argmax()] if twice else missing, len(y))
        raise ProblemError(
            f"The point x = {x[row]:.10g}, y = {y[column]:.10g} "
            f"{'appears twice' if twice else 'is missing'}. The grid needs each point once."
        )
    z = np.empty((len(x), len(y)))
    z[rows, columns] = values[2]
    return Surface(name, tuple(x.tolist()), tuple(y.tolist()), tuple(map(tuple, z.tolist())))


def read_clock(entry: Mapping[str, Any], place: str) -> Clock:
    if "unit" not in entry:
        for key in entry.keys() & {"origin", "dayfirst"}:
            raise ProblemError(f"{key} needs a unit to count the times in.", f"{place}.{key}")
        return Clock()
    unit = fields.text(entry["unit"], f"{place}.unit").strip().removesuffix("s") or "s"
    return Clock(
        fields.choice(unit, f"{place}.unit", UNITS),
        as_text(entry["origin"]) if "origin" in entry else None,
        fields.flag(entry["dayfirst"], f"{place}.dayfirst") if "dayfirst" in entry else None,
    )


def listed_times(values: Any, place: str, clock: Clock) -> list[float]:
    listed = _listed(values, place)
    # As text, 1/2/3 and 2024-01-02 are also formulas. Only a unit makes them dates.
    dated = listed and not isinstance(listed[0], str) and is_time(as_text(listed[0]))
    if listed and (clock.unit or dated):
        try:
            return elapsed([Cell(i, as_text(value)) for i, value in enumerate(listed, 1)], clock)
        except ProblemError as error:
            cause = error.cause.replace("line ", "entry ").replace("Line ", "Entry ")
            raise ProblemError(cause, place) from None
    return listed_numbers(listed, place)


def _inline(entry: Mapping[str, Any], place: str, clock: Clock) -> list[list[float]]:
    x = listed_times(entry.get("x"), f"{place}.x", clock)
    y = listed_numbers(entry.get("y"), f"{place}.y")
    if "z" not in entry:
        return [x, y]
    fields.at_most(len(x) * len(y), limits.TABLE_POINTS, "points", place)
    rows = entry["z"].to_numpy() if _is_pandas(entry["z"]) else entry["z"]
    if not isinstance(rows, list | tuple | np.ndarray) or len(rows) != len(x):
        raise ProblemError(f"z needs a list for each of the {len(x)} values of x.", f"{place}.z")
    z = [listed_numbers(row, f"{place}.z[{index}]") for index, row in enumerate(rows, 1)]
    for index, row in enumerate(z, 1):
        if len(row) != len(y):
            cause = f"There are {len(y)} values of y, but {len(row)} in this row of z."
            raise ProblemError(cause, f"{place}.z[{index}]")
    for key, axis in (("x", x), ("y", y)):
        if (np.diff(axis) <= 0).any():
            raise ProblemError(f"The values of {key} must increase.", f"{place}.{key}")
    return [np.repeat(x, len(y)).tolist(), y * len(x), [value for row in z for value in row]]


def _listed(values: Any, place: str) -> list[Any]:
    if not isinstance(values, list | tuple | range) and np.ndim(values) != 1:
        raise ProblemError(
            'A table needs lists x = [...] and y = [...], or file = "data.csv".', place
        )
    fields.at_most(len(values), limits.TABLE_POINTS, "points", place)
    return list(values)


def listed_numbers(values: Any, place: str) -> list[float]:
    return [number(v, f"{place}[{index}]") for index, v in enumerate(_listed(values, place), 1)]


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return bool(pandas and isinstance(value, pandas.Series | pandas.DataFrame))


def from_sheet(
    entry: Mapping[str, Any],
    place: str,
    files: Files,
    clock: Clock,
    keys: Sequence[str] = "xyz",
    gaps: bool = False,
) -> Columns:
    """The columns of an entry's file or data, chosen by these keys. The last is optional."""
    decimal = entry.get("decimal")
    if decimal not in (None, ".", ","):
        raise ProblemError(f'Expected "." or ",", not {shown(decimal)}.', f"{place}.decimal")
    skip = number(entry.get("skip", 0), f"{place}.skip")
    if not (skip.is_integer() and 0 <= skip <= limits.TABLE_POINTS):
        raise ProblemError(f"Expected a number of lines, not {skip:g}.", f"{place}.skip")
    asked = keys if keys[2] in entry else keys[:2]
    wanted = [_name_or_number(entry.get(key), f"{place}.{key}") for key in asked]
    chosen = _name_or_number(entry.get("sheet"), f"{place}.sheet")
    if grid := fields.flag(entry.get("grid", False), f"{place}.grid"):
        for key in entry.keys() & {"x", "y", "z", "unit"}:
            raise ProblemError(f"A grid is read whole, so it takes no {key}.", f"{place}.{key}")
    if "file" in entry:
        name = fields.path(entry["file"], f"{place}.file")
        data = files.read(name)
    elif _is_pandas(entry["data"]):
        name = type(entry["data"]).__name__
    else:
        raise ProblemError("Expected a pandas Series or DataFrame.", f"{place}.data")
    try:
        if "file" not in entry:
            sheet = frame_sheet(entry["data"])
        elif (source := (data, int(skip), chosen)) in files.sheets:
            sheet = files.sheets[source]
        else:
            sheet = files.sheets[source] = read_sheet(*source)
        read = (
            read_grid(sheet, decimal)
            if grid
            else read_columns(sheet, wanted, decimal, clock, keys, gaps)
        )
    except ProblemError as error:
        raise ProblemError(f"{name}: {error.cause}") from None
    if sheet.others:
        read.doubts.append(
            f"the sheet {shown(sheet.name)} was read, but {shown(sheet.others[0])} holds data "
            "too; name the one you mean with sheet"
        )
    parts = name, sheet.name and f"sheet {sheet.name}", read.origin
    return read._replace(origin=f"From {', '.join(filter(None, parts))}.")


def _name_or_number(value: Any, place: str) -> Column:
    if value is None or isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ProblemError(f"Expected a name in quotes or a number from 1, not {shown(value)}.", place)
