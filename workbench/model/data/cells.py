"""Numbers as people and spreadsheets write them. What is ambiguous is refused."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from workbench.errors import ProblemError, shown

_CURRENCY = r"(?:US|[ACR]|NZ|HK)?\$|[€£¥₹₩₽₺₪฿¢]|CHF|EUR|USD|GBP|zł|Kč|kr\.?"
_SIGNED = re.compile(
    rf"(?P<minus>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<number>.*?) ?(?P<after>{_CURRENCY}|%)?"
)


class Exact(str):
    """The text of a cell that was stored as a number, so that its point is a decimal one."""


class Cell(NamedTuple):
    line: int
    text: str


def _pattern(decimal: str, groups: str) -> re.Pattern:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{groups}'’ ][0-9]{{3}})+|[0-9]+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_plain(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBERS.values())


def _without_sign(text: str) -> tuple[str, str]:
    """The number, and its currency or per cent sign. Accountants bracket a negative amount."""
    if is_plain(text) or len(text) > 60:
        return text, ""
    owed = text.startswith("(") and text.endswith(")")
    parts = _SIGNED.fullmatch(text[1:-1] if owed else text)
    if not parts or bool(parts["before"]) == bool(parts["after"]):
        return text, ""
    return "-" * owed + parts["minus"] + parts["number"], parts["before"] or parts["after"]


def is_number(text: str) -> bool:
    return is_plain(_without_sign(text)[0])


def numbers(
    columns: Sequence[Sequence[Cell]], decimal: str | None, usual: str | None
) -> list[list[float]]:
    """The columns as numbers, with one decimal mark for all. In doubt it is the `usual` one."""
    bare, shares = zip(*map(_bare_column, columns)) if columns else ((), ())
    written = [cell for column in bare for cell in column if not isinstance(cell.text, Exact)]
    mark = _decimal_mark(written, decimal, usual)
    values = []
    for column, per_cent in zip(bare, shares):
        values.append([_value(text, mark) / (100 if per_cent else 1) for _, text in column])
        for (line, text), value in zip(column, values[-1]):
            if not math.isfinite(value):
                raise ProblemError(f"In line {line}, {shown(text)} is too large.")
    return values


def _bare_column(column: Sequence[Cell]) -> tuple[list[Cell], bool]:
    """The cells without their signs, and whether they are in per cent."""
    bare, signs = [], dict[str, Cell]()
    for cell in column:
        text, sign = _without_sign(cell.text)
        if not is_plain(text):
            fault = f"{shown(cell.text)} is not a number" if cell.text else "a cell is empty"
            raise ProblemError(f"In line {cell.line}, {fault}.")
        bare.append(Cell(cell.line, text))
        if sign or text.strip("0.,"):  # zero needs no sign
            signs.setdefault(sign, cell)
    if len(signs.keys() - {""}) > 1 or signs.keys() == {"", "%"}:
        found = " and ".join(f"{shown(text)} in line {line}" for line, text in signs.values())
        raise ProblemError(f"The units in one column differ: {found}.")
    return bare, "%" in signs


def _value(text: str, mark: str) -> float:
    if isinstance(text, Exact):
        return float(text)
    return float(re.sub(f"[^-+0-9eE{mark}]", "", text).replace(",", "."))


def _decimal_mark(cells: Sequence[Cell], decimal: str | None, usual: str | None) -> str:
    misfits = {
        mark: next((cell for cell in cells if not _NUMBERS[mark].fullmatch(cell.text)), None)
        for mark in decimal or ".,"
    }
    fitting = [mark for mark, misfit in misfits.items() if misfit is None]
    if not fitting:
        found = " and ".join(f"{shown(m.text)} in line {m.line}" for m in misfits.values() if m)
        raise ProblemError(f"The decimal mark is not {decimal or 'the same'} throughout: {found}.")
    for line, text in cells if len(fitting) == 2 else ():
        if _value(text, ".") != _value(text, ","):
            if usual and usual in text:
                return usual
            raise ProblemError(
                f"In line {line}, {shown(text)} may hold decimals or thousands. Say which mark "
                'is the decimal one: decimal = "." or decimal = ",".'
            )
    return fitting[0]
