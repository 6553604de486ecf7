"""Reads two columns of numbers from CSV as spreadsheets save it. What is ambiguous is refused."""

from __future__ import annotations

import csv
import io
import math
import re
from typing import NamedTuple

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import fields, limits
from workbench.model.data.sources import decoded
from workbench.model.formulas.syntax import cleaned

Column = str | int | None  # a heading, a number from 1, or not given
_SEPARATORS = ";\t,| "  # on a tie the first wins, since "0,5;1,2" also splits at its commas
_SAMPLE = 200  # lines from which the separator is told
_COMMENT = re.compile(r"#(?!#+$|[A-ZÀ-Þ/0]+[!?]?$)")  # but not an error such as #N/A or #DIV/0!
_SPARE_ROWS = 1_000  # for titles and comments


def _pattern(decimal: str, groups: str) -> re.Pattern:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{groups}'’ ][0-9]{{3}})+|[0-9]+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_columns(
    data: bytes, x: Column = None, y: Column = None, decimal: str | None = None, skip: int = 0
) -> tuple[list[float], list[float]]:
    """The columns x and y. `skip` is the number of lines to pass over at the top."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ProblemError("This is a workbook. Save its sheet as CSV.")
    text = "\n" * skip + "".join(decoded(data, words_matter=False).split("\n", skip)[skip:])
    sample = "\n".join(text.lstrip("\n").split("\n", _SAMPLE)[:_SAMPLE])
    separator = max(_SEPARATORS, key=lambda sign: _fit(sample, sign))
    rows = _rows(text, separator)
    above, rows, columns = _locate(rows, x, y)
    _check_layout(above, rows, columns, separator)
    cells = [(row.line, row.cell(column)) for row in rows for column in columns]
    values = _values(cells, decimal, separator)
    return values[0::2], values[1::2]


def _rows(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            if not any(cells):
                continue
            cells = [cleaned(cell) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
            if len(rows) > limits.TABLE_POINTS + _SPARE_ROWS:
                raise ProblemError(f"There are more than {limits.TABLE_POINTS:,} rows, the limit.")
    except csv.Error as error:
        raise ProblemError(f"Line {reader.line_num} is not CSV: {error}.") from None
    return rows


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def _fit(sample: str, separator: str) -> float:
    """How much of the text this separator splits into numbers."""
    counts = [
        (sum(map(_is_number, row.cells)), sum(map(bool, row.cells)))
        for row in _rows(sample, separator)
    ]
    return sum(numbers / filled for numbers, filled in counts if numbers >= 2)


def _locate(rows: list[Row], x: Column, y: Column) -> tuple[list[Row], list[Row], list[int]]:
    """The heading rows, the data rows, and the indices of the two columns."""
    names = [cleaned(column).lower() for column in (x, y) if isinstance(column, str)]
    top, headings = 0, list[str]()
    if names:
        lowered = [[cell.lower().lstrip("# ") for cell in row.cells] for row in rows]
        top = next((i for i, cells in enumerate(lowered) if set(names) <= set(cells)), -1)
        if top < 0:
            words = {cell for row in rows[:20] for cell in row.cells if not _is_number(cell)}
            absent = [name for name in names if name not in map(str.lower, words)] or names
            raise ProblemError(
                f"No column is headed {shown(absent[0])}.{suggestion(absent[0], words)}"
            )
        headings = lowered[top]
    body = [row for row in rows[top + bool(names) :] if not _COMMENT.match(row.cells[0])]
    first = next((i for i, row in enumerate(body) if sum(map(_is_number, row.cells)) >= 2), None)
    if first is None:
        raise ProblemError("No row holds two numbers.")
    above, body = rows[top : top + bool(names)] + body[:first], body[first:]
    filled = sorted({index for row in body for index, cell in enumerate(row.cells) if cell})
    if None in (x, y) and len(filled) > 2:
        raise ProblemError(
            f'There are {len(filled)} columns. Choose two, as in x = "time", y = "price", or by '
            "their numbers, as in x = 1, y = 3."
        )
    columns = [_index(column, headings) for column in (x, y)]
    spare = (index for index in filled if index not in columns)
    chosen = [next(spare) if index is None else index for index in columns]
    if chosen[0] == chosen[1]:
        raise ProblemError("x and y are the same column.")
    return above, body, chosen


def _index(column: Column, headings: list[str]) -> int | None:
    if not isinstance(column, str):
        return None if column is None else column - 1
    heading = cleaned(column).lower()
    if headings.count(heading) > 1:
        raise ProblemError(f"Two columns are headed {shown(column)}. Give the column's number.")
    return headings.index(heading)


def _check_layout(above: list[Row], rows: list[Row], columns: list[int], separator: str) -> None:
    fields.at_most(len(rows), limits.TABLE_POINTS, "rows", "")
    for row in above:
        # A title may hold a number too, but not as its x, and not right above the data.
        suspects = columns if row is above[-1] else columns[:1] * (len(row.cells) > 1)
        if any(_is_number(row.cell(column)) for column in suspects):
            raise ProblemError(
                f"Line {row.line}, {shown(row.cells)}, is neither a heading nor two numbers. "
                f"Complete it, or pass over it with skip = {row.line}."
            )
    width = max((len(row.cells) for row in above), default=0)
    # One line of text may be a title, unless the rows could be single numbers like 0,5.
    single = separator == "," and all(_is_number(",".join(row.cells)) for row in rows)
    for row in rows if width > 1 or (width and single) else ():
        if len(row.cells) > width:
            raise ProblemError(
                f"Line {row.line} has {len(row.cells)} cells under {width} heading(s). Head every "
                "column, and with decimal commas, separate the cells by semicolons."
            )


def _values(cells: list[tuple[int, str]], decimal: str | None, separator: str) -> list[float]:
    """All cells as numbers, with one decimal mark for the whole table."""
    for line, cell in cells:
        if not _is_number(cell):
            fault = f"{shown(cell)} is not a number" if cell else "a cell is empty"
            raise ProblemError(f"In line {line}, {fault}.")
    misfits = {
        mark: next((entry for entry in cells if not _NUMBERS[mark].fullmatch(entry[1])), None)
        for mark in decimal or ".,"
    }
    readings = {
        mark: [float(re.sub(f"[^-+0-9eE{mark}]", "", cell).replace(",", ".")) for _, cell in cells]
        for mark, misfit in misfits.items()
        if misfit is None
    }
    if not readings:
        found = " and ".join(f"{shown(m[1])} in line {m[0]}" for m in misfits.values() if m)
        raise ProblemError(f"The decimal mark is not {decimal or 'the same'} throughout: {found}.")
    if len(readings) == 2 and readings["."] != readings[","]:
        line, cell = next(c for c, a, b in zip(cells, *readings.values()) if a != b)
        usual = {",": ".", " ": ".", ";": ","}.get(separator)
        if usual is None or usual not in cell:
            raise ProblemError(
                f"In line {line}, {shown(cell)} may hold decimals or thousands. Say which mark "
                'is the decimal one: decimal = "." or decimal = ",".'
            )
        readings = {usual: readings[usual]}
    values = next(iter(readings.values()))
    for (line, cell), value in zip(cells, values):
        if not math.isfinite(value):
            raise ProblemError(f"In line {line}, {shown(cell)} is too large.")
    return values
