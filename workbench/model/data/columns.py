"""Finds the headings, the data and the wanted columns of a sheet. What is ambiguous is refused."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import dropwhile, pairwise
from typing import NamedTuple

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import fields, limits
from workbench.model.data.cells import Cell, is_number, is_plain, numbers
from workbench.model.data.sheets import Row, Sheet, is_data
from workbench.model.data.times import Clock, elapsed, is_time
from workbench.model.formulas.syntax import cleaned

Column = str | int | None  # a heading, a number from 1, or not given
_COMMENT = re.compile(r"#(?!#+$|[A-ZÀ-Þ/0]+[!?]?$)")  # but not an error such as #N/A or #DIV/0!
_UNIT = re.compile(r" ?(\(.*\)|\[.*\])$")
_WORD_WITH_UNIT = re.compile(r"[^\s,;|(\[]+(?: ?\([^)]*\)| ?\[[^\]]*\])?")
_DAY_AND_MONTH = re.compile(r"([012]?\d|3[01])\.(0\d|1[012])\.?|(0?\d|1[012])\.([012]\d|3[01])")
_USUAL_MARKS = {",": ".", " ": ".", ";": ","}  # by separator


class Columns(NamedTuple):
    values: list[list[float]]
    origin: str  # which columns and lines they are
    doubts: list[str]


def read_columns(
    sheet: Sheet,
    wanted: Sequence[Column],
    decimal: str | None = None,
    clock: Clock | None = None,
    keys: Sequence[str] = "xyz",
    gaps: bool = False,
) -> Columns:
    """The wanted columns, which the user chooses by these `keys`. The first may hold times.

    With `gaps`, a row whose second wanted cell is empty is passed over.
    """
    x, y = keys[:2]
    names = [cleaned(column) for column in wanted if isinstance(column, str)]
    head, above, rows = _divided(sheet, names, timed=bool(clock and clock.unit))
    fields.at_most(len(rows), limits.TABLE_POINTS, "rows", "")
    headings = _headings(head, rows, sheet.separator) if head else []
    # Further words at the end of the line cannot have shifted the first ones.
    leading = all(i < len(wanted) for name in names for i in _matches(name, headings))
    unclear = len(headings) < _width(rows) or (len(headings) > _width(rows) and not leading)
    if head and unclear and sheet.separator == " ":
        raise ProblemError(
            f"Line {head.line} has {len(headings)} headings over {_width(rows)} columns, so it is "
            f"unclear which is which. Choose the columns by their numbers, as in {x} = 1, {y} = 3."
        )
    indices = _indices(wanted, headings, rows, keys)
    if not sheet.headed:
        _check_layout(Row(head.line, headings) if head else None, above, rows, indices, sheet)
    count = len(rows)
    if gaps and sheet.separator != " ":  # between spaces, an empty cell shifts the others
        rows = [row for row in rows if row.cell(indices[1])] or rows
    cells = [[Cell(row.line, row.cell(index)) for row in rows] for index in indices]
    clock, usual = clock or Clock(), _USUAL_MARKS.get(sheet.separator)
    if clock.unit or is_time(cells[0][0].text):
        values = [elapsed(cells[0], clock), *numbers(cells[1:], decimal, usual)]
    else:
        values = numbers(cells, decimal, usual)
    doubts = _doubts(cells[0], values[0], rows, bool(head or above))
    if _assumes_x(wanted, headings):
        doubts.append(
            f"the first column, {shown(headings[0])}, was taken for {x}; name it with {x}"
        )
    if (
        not head
        and above
        and len(guessed := _headings(above[-1], rows, sheet.separator)) == _width(rows)
    ):
        headings = guessed
    labels = [
        f"{i + 1} ({headings[i]})" if headings[i:] and headings[i] else f"{i + 1}" for i in indices
    ]
    origin = f"columns {' and '.join(labels)}, lines {rows[0].line:,} to {rows[-1].line:,}"
    origin += f", without {count - len(rows):,} that are empty" * (len(rows) < count)
    return Columns(values, origin, doubts)


def read_grid(sheet: Sheet, decimal: str | None) -> Columns:
    """x down the first column and y along the first row, as three columns x, y and z."""
    rows = [row for row in sheet.rows if not _COMMENT.match(row.cells[0])]
    rows = list(dropwhile(lambda row: not is_data(row), rows))
    if len(rows) < 2:
        raise ProblemError("A grid needs a row of y values, and under it a row for each x.")
    head, *rows = rows
    width = _width(rows)
    top = head.cells[-(width - 1) :] if len(head.cells) <= width else []
    if len(top) != width - 1 or width < 3:
        raise ProblemError(f"Line {head.line} must hold a y for each of the {width - 1} columns.")
    fields.at_most(len(rows) * len(top), limits.TABLE_POINTS, "points", "")
    places = [(row, index) for row in rows for index in range(1, width)]
    cells = (
        [Cell(row.line, row.cell(0)) for row, _ in places],
        [Cell(head.line, top[index - 1]) for _, index in places],
        [Cell(row.line, row.cell(index)) for row, index in places],
    )
    origin = f"y in line {head.line:,}, x in lines {rows[0].line:,} to {rows[-1].line:,}"
    return Columns(numbers(cells, decimal, _USUAL_MARKS.get(sheet.separator)), origin, [])


def _width(rows: list[Row]) -> int:
    return max(len(row.cells) for row in rows)


def _divided(
    sheet: Sheet, names: list[str], timed: bool
) -> tuple[Row | None, list[Row], list[Row]]:
    """The row with the named headings, the other rows above the data, and the data."""
    rows = sheet.rows
    top = 0 if sheet.headed or (rows and _counts_columns(rows[0], 1)) else -1
    if names and not sheet.headed:
        top = _top(sheet, names)
    body = [row for row in rows[top + 1 :] if not _COMMENT.match(row.cells[0])]
    # A title may hold a date or a price, so those count only if the data are known to hold some.
    signed = any(is_number(cell) and not is_plain(cell) for row in body[-1:] for cell in row.cells)
    tests = [is_data] if timed or signed else [_has_two_numbers, is_data]
    firsts = (
        index for test in tests for index, row in enumerate(body) if sheet.headed or test(row)
    )
    if (first := next(firsts, None)) is None:
        raise ProblemError("No row holds two numbers.")
    return rows[top] if top >= 0 else None, body[:first], body[first:]


def _has_two_numbers(row: Row) -> bool:
    return sum(map(is_plain, row.cells)) >= 2


def _counts_columns(row: Row, blanks: int) -> bool:
    """Whether it reads 0, 1, …, which is how pandas heads columns that have no names."""
    return row.cells == [""] * blanks + [str(i) for i in range(len(row.cells) - blanks)]


def _top(sheet: Sheet, names: list[str]) -> int:
    """The first row that holds all these headings."""
    for split in (False, True):
        for index, row in enumerate(sheet.rows):
            words = _words(row) if split else _uncommented(row)
            if all(_matches(name, words) for name in names):
                return index
    words = [word for row in sheet.rows[:20] for word in _uncommented(row)]
    absent = next((name for name in names if not _matches(name, words)), names[0])
    hint = suggestion(absent, (word for word in words if not is_number(word)))
    raise ProblemError(f"No column is headed {shown(absent)}.{hint}")


def _uncommented(row: Row) -> list[str]:
    return [row.cells[0].lstrip("# "), *row.cells[1:]]


def _words(row: Row) -> list[str]:
    return _WORD_WITH_UNIT.findall(" ".join(_uncommented(row)))


def _headings(head: Row, rows: list[Row], separator: str) -> list[str]:
    """One for each column. A line of headings need not be separated as the data are."""
    cells, width = _uncommented(head), _width(rows)
    if separator == " ":
        cells = cells[1:] if head.cells[0] in ("#", "%") else cells
    if separator and len(cells) != width and (separator == " " or len(cells) == 1):
        cells = _words(Row(head.line, cells))
    counted = [row.cells[0] for row in rows]
    numbered = any(counted == [str(i + first) for i in range(len(rows))] for first in (0, 1))
    # pandas and R leave their column of row numbers without a heading.
    unheaded = separator == " " and len(cells) == width - 1 and numbered and width > 2
    return [""] * (unheaded and not _COMMENT.match(head.cells[0])) + cells


def _matches(name: str, headings: Sequence[str]) -> list[int]:
    """The columns headed so; else those headed so in another case; else with a unit as well."""
    for plain in (str, str.lower, lambda text: _UNIT.sub("", text).lower()):
        wanted = name if plain is str else name.lower()
        if found := [index for index, heading in enumerate(headings) if plain(heading) == wanted]:
            return found
    return []


def _assumes_x(wanted: Sequence[Column], headings: list[str]) -> bool:
    """Whether only y is named, among several columns of which the first has a heading."""
    if not (len(wanted) == 2 < len(headings) and wanted[0] is None and isinstance(wanted[1], str)):
        return False
    return bool(headings[0]) and _index(wanted[1], headings) != 0


def _indices(
    wanted: Sequence[Column], headings: list[str], rows: list[Row], keys: Sequence[str]
) -> list[int]:
    x, y, z = keys
    filled = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    if None in wanted and len(wanted) != len(filled) and not _assumes_x(wanted, headings):
        raise ProblemError(
            f"There are {len(filled)} columns. Choose {('two', 'three')[len(wanted) - 2]}, as in "
            f'{x} = "time", {y} = "price", or by their numbers, as in {x} = 1, {y} = 3.'
        )
    given = [_index(column, headings) for column in wanted]
    spare = (index for index in filled if index not in given)
    chosen = [next(spare, 0) if index is None else index for index in given]
    if len(set(chosen)) < len(chosen):
        raise ProblemError(
            f"{x} and {y} are the same column."
            if len(chosen) == 2
            else f"Two of {x}, {y} and {z} are the same column."
        )
    return chosen


def _index(column: Column, headings: list[str]) -> int | None:
    if not isinstance(column, str):
        return None if column is None else column - 1
    found = _matches(cleaned(column), headings)
    if len(found) > 1:
        raise ProblemError(f"Two columns are headed {shown(column)}. Give the column's number.")
    if not found:
        raise ProblemError(f"No column is headed {shown(column)}.{suggestion(column, headings)}")
    return found[0]


def _check_layout(
    head: Row | None, above: list[Row], rows: list[Row], columns: list[int], sheet: Sheet
) -> None:
    def is_like_the_data(row: Row, column: int) -> bool:
        cell, below = row.cell(column), rows[0].cell(column)
        signed = is_number(cell) and is_number(below) and not is_plain(below)
        return is_plain(cell) or signed or (is_time(cell) and is_time(below))

    for row in above:
        # A title may hold a number too, but not as its x, and not right above the data.
        suspects = columns if row is above[-1] else columns[:1] * (len(row.cells) > 1)
        if any(is_like_the_data(row, column) for column in suspects):
            raise ProblemError(
                f"Line {row.line}, {shown(row.cells)}, is neither a heading nor two numbers. "
                f"Complete it, or pass over it with skip = {row.line}."
            )
    width = max((len(row.cells) for row in [*above, *filter(None, [head])]), default=0)
    # One line of text may be a title, unless the rows could be single numbers like 0,5.
    single = sheet.separator == "," and all(is_number(",".join(row.cells)) for row in rows)
    for row in rows if sheet.separator and (width > 1 or (width and single)) else ():
        if len(row.cells) > width:
            raise ProblemError(
                f"Line {row.line} has {len(row.cells)} cells under {width} heading(s). Head every "
                "column, and with decimal commas, separate the cells by semicolons."
            )


def _doubts(cells: list[Cell], x: list[float], rows: list[Row], headed: bool) -> list[str]:
    doubts = []
    steps = [after - before for before, after in pairwise(x)]
    disordered = steps and min(steps) < 0 < max(steps)
    if disordered and all(_DAY_AND_MONTH.fullmatch(cell.text) for cell in cells):
        doubts.append(
            f"its rows are out of order and look like dates, but {shown(cells[0].text)} was read "
            f"as the number {x[0]:g}; write dates with their year, and give a unit"
        )
    pointed = len(rows) > 2 and all(not cell.isdigit() for row in rows[1:] for cell in row.cells)
    if not headed and _counts_columns(rows[0], 0) and pointed:
        doubts.append(
            f"line {rows[0].line} was read as data, but looks like the numbers of the columns; "
            f"if so, pass over it with skip = {rows[0].line}"
        )
    return doubts
