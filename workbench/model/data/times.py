"""Dates, time stamps and clock times as numbers. What is ambiguous is refused."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.data.cells import Cell

UNITS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86400.0}
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-\d\d|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ][a-z]{3,9}[- ](?:\d{4}|\d\d)|[a-z]{3,9} \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE})|(?P<days>\d+) days?)?(?:(?:^|T|,? )"
    r"(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])m)?(?: ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?))?)?",
    re.IGNORECASE | re.ASCII,
)
_PLAIN_FORMATS = ("%Y %m %d", "%Y %m", "%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_ORDERS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}  # by `dayfirst`


class Clock(NamedTuple):
    """How a column of times becomes numbers."""

    unit: str | None = None
    origin: str | None = None  # else the earliest time
    dayfirst: bool | None = None


def is_time(text: str) -> bool:
    return bool(text and _STAMP.fullmatch(text))


def elapsed(cells: Sequence[Cell], clock: Clock) -> list[float]:
    """The time since the origin, in the clock's unit."""
    if clock.unit is None:
        raise ProblemError(
            f"Line {cells[0].line} holds the time {shown(cells[0].text)}. Say what to count it "
            'in: unit = "second", "minute", "hour" or "day".'
        )
    stamps = [_stamp(cell) for cell in cells]
    for part in ("date", "zone"):
        for cell, stamp in zip(cells, stamps):
            if bool(stamp[part]) != bool(stamps[0][part]):
                raise ProblemError(
                    f"Only one of {shown(cells[0].text)} and {shown(cell.text)}, in line "
                    f"{cell.line}, has a {part}."
                )
    days, dayfirst = _days(cells, stamps, clock.dayfirst)
    seconds = np.array([_seconds(stamp) for stamp in stamps])
    steps = np.diff(seconds)
    if not stamps[0]["date"] and (steps < 0).any() and (steps > 0).any():
        cell = cells[int((steps < 0).argmax()) + 1]
        raise ProblemError(
            f"In line {cell.line} the clock goes back to {shown(cell.text)}. Sort the rows; or "
            "for the next day add dates, or count on with 24:00 and 25:00."
        )
    earliest = np.argmin(days * UNITS["day"] + seconds)
    day, second = days[earliest], seconds[earliest]
    if clock.origin is not None:
        day, second = _origin(clock.origin, stamps[earliest], dayfirst)
    return (((days - day) * UNITS["day"] + (seconds - second)) / UNITS[clock.unit]).tolist()


def _stamp(cell: Cell) -> re.Match:
    if not (cell.text and (stamp := _STAMP.fullmatch(cell.text))):
        raise ProblemError(
            f"In line {cell.line}, {shown(cell.text)} is no date or time. With a unit, x holds "
            "values like 2024-03-31, 2024-03-31 07:30 or 07:30."
        )
    return stamp


def _origin(text: str, like: re.Match, dayfirst: bool | None) -> tuple[float, float]:
    """Its day and second. Without a zone, it is in that of the stamp that it must be `like`."""
    stamp = _STAMP.fullmatch(text) if text else None
    if (
        not stamp
        or bool(stamp["date"]) != bool(like["date"])
        or (stamp["zone"] and not like["zone"])
    ):
        raise ProblemError(f"The origin {shown(text)} must be written like {shown(like[0])}.")
    day = _days([Cell(0, text)], [stamp], dayfirst)[0][0]
    return day, _seconds(stamp) - (0.0 if stamp["zone"] else _offset(like))


def _seconds(stamp: re.Match) -> float:
    """Since the midnight of its date, in universal time if it has a zone."""
    hour = int(stamp["hour"] or 0)
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] in "pP")
    minutes = 60 * (24 * int(stamp["days"] or 0) + hour) + int(stamp["minute"] or 0)
    return 60 * minutes + float((stamp["second"] or "0").replace(",", ".")) - _offset(stamp)


def _offset(stamp: re.Match) -> float:
    zone = (stamp["zone"] or "Z").replace(":", "")
    if zone[0] not in "+-":
        return 0.0
    return int(f"{zone[0]}60") * (60 * int(zone[1:3]) + int(zone[3:] or 0))


def _days(
    cells: Sequence[Cell], stamps: Sequence[re.Match], dayfirst: bool | None
) -> tuple[np.ndarray, bool | None]:
    """The number of each date, in the one format that fits all; and whether its day is first."""
    if not stamps[0]["date"]:
        return np.zeros(len(stamps)), dayfirst
    import pandas as pd  # slow to import

    dates = [re.sub(r"[-/., ]+", " ", stamp["date"]) for stamp in stamps]
    formats = dict.fromkeys(_PLAIN_FORMATS, dayfirst)
    formats |= {
        f: order for order, own in _ORDERS.items() for f in own if dayfirst in (None, order)
    }
    readings = {
        form: pd.to_datetime(dates, format=form, errors="coerce").to_numpy("datetime64[D]")
        for form in formats
        if not pd.isna(pd.to_datetime(dates[0], format=form, errors="coerce"))
    }
    whole = {form: days for form, days in readings.items() if not np.isnat(days).any()}
    if not whole:
        cell = cells[max((int(np.isnat(days).argmax()) for days in readings.values()), default=0)]
        raise ProblemError(
            f"{_place(cell)}{shown(cell.text)} is no date in the format of the rest."
        )
    form, days = next(iter(whole.items()))
    for other in whole.values():
        if (other != days).any():
            cell = cells[int((other != days).argmax())]
            raise ProblemError(
                f"{_place(cell)}{shown(cell.text)} may begin with the day or the month. Say "
                "which: dayfirst = true or dayfirst = false."
            )
    return days.astype(float), formats[form] if len(whole) == 1 else dayfirst


def _place(cell: Cell) -> str:
    return f"In line {cell.line}, " if cell.line else "The origin "
