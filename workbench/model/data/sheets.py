"""Rows of cells: from CSV as programs save it, from Excel workbooks, and from pandas."""

from __future__ import annotations

import csv
import datetime
import io
import numbers
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import limits
from workbench.model.data.cells import Exact, is_number
from workbench.model.data.sources import decoded
from workbench.model.data.times import is_time
from workbench.model.formulas.syntax import cleaned

_SEPARATORS = ";\t,| "  # on a tie the first wins, since "0,5;1,2" also splits at its commas
_SAMPLE = 200  # lines from which the separator is told
_MOST_ROWS = limits.TABLE_POINTS + 1_000  # with room for titles and comments
_SAVE_AS = "Save it as an Excel workbook (.xlsx) without a password, or as CSV."


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    rows: list[Row]
    separator: str = ""  # none if the cells were stored one by one
    headed: bool = False  # the first row is known to hold the headings
    name: str = ""  # in a workbook
    others: tuple[str, ...] = ()  # sheets that might have been meant


def is_data(row: Row) -> bool:
    """Whether it holds a number, and another one or a time."""
    count = sum(map(is_number, row.cells))
    return count >= 2 or (count == 1 and any(map(is_time, row.cells)))


def read_sheet(data: bytes, skip: int = 0, sheet: str | int | None = None) -> Sheet:
    """`skip` is the number of lines to pass over at the top."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError(f"This workbook is in the old format or has a password. {_SAVE_AS}")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, skip, sheet)
    if sheet is not None:
        raise ProblemError("This is no workbook, so it has no sheet.")
    text = "\n" * skip + "".join(decoded(data, words_matter=False).split("\n", skip)[skip:])
    sample = "\n".join(text.lstrip("\n").split("\n", _SAMPLE)[:_SAMPLE])
    separator = max(_SEPARATORS, key=lambda sign: _fit(sample, sign))
    return Sheet(_rows(_split(text, separator)), separator)


def frame_sheet(data: Any) -> Sheet:
    """A pandas Series or DataFrame. Its index is a column too, unless it only counts the rows."""
    frame = data.to_frame() if data.ndim == 1 else data
    _check_count(len(frame))
    counting = frame.index.name is None and frame.index.tolist() == list(range(len(frame)))
    if frame.shape[1] == 1 or not counting:
        frame = frame.reset_index(allow_duplicates=True)
    rows = enumerate(frame.astype(object).where(frame.notna(), None).to_numpy().tolist(), 1)
    body = [Row(line, [as_text(value) for value in values]) for line, values in rows]
    return Sheet([Row(0, [cleaned(str(name)) for name in frame.columns]), *body], headed=True)


def as_text(value: Any) -> str:
    """A stored value as a cell."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Exact(repr(value if isinstance(value, int) else float(value)))
    return "" if value is None else cleaned(str(value))


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for raw in filter(any, reader):
            cells = [cleaned(cell) for cell in raw]
            for index in range(len(cells) - 1, 0, -1) if separator == " " else ():
                stamp = " ".join(cells[index - 1 : index + 1])
                if cells[index - 1] and cells[index] and is_time(stamp):
                    cells[index - 1 : index + 1] = [stamp]
            yield reader.line_num, cells
    except csv.Error as error:
        raise ProblemError(f"Line {reader.line_num} is not CSV: {error}.") from None


def _rows(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows = []
    for line, cells in lines:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
            _check_count(len(rows))
    return rows


def _check_count(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise ProblemError(f"There are more than {limits.TABLE_POINTS:,} rows, the limit.")


def _fit(sample: str, separator: str) -> float:
    """How much of the text this separator splits into values."""
    return sum(
        sum(is_number(cell) or is_time(cell) for cell in row.cells) / sum(map(bool, row.cells))
        for row in _rows(_split(sample, separator))
        if is_data(row)
    )


def _workbook(data: bytes, skip: int, wanted: str | int | None) -> Sheet:
    import openpyxl  # slow to import

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > limits.WORKBOOK_BYTES:
            raise ProblemError(
                f"The workbook unpacks to more than the limit of {limits.WORKBOOK_BYTES / 1e6:g} "
                "MB. Save the sheet by itself."
            )
        with warnings.catch_warnings(action="ignore"):  # on styles and other parts that it drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _chosen(book.worksheets, skip, wanted)
    except ProblemError:
        raise
    except Exception:  # a damaged part can fail in any way
        raise ProblemError(f"This workbook cannot be read. {_SAVE_AS}") from None


def _chosen(sheets: list[Any], skip: int, wanted: str | int | None) -> Sheet:
    """The sheet with that name or number, or else the first visible one that holds data."""
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        filled = [s for s in visible if any(map(is_data, _sheet_rows(s, skip, skip + _SAMPLE)))]
        sheet, *others = filled or sheets[:1]
        names = tuple(other.title for other in others)
        return Sheet(_sheet_rows(sheet, skip), name=sheet.title, others=names)
    for number, sheet in enumerate(sheets, 1):
        named = isinstance(wanted, str) and cleaned(sheet.title).lower() == cleaned(wanted).lower()
        if named or wanted == number:
            return Sheet(_sheet_rows(sheet, skip), name=sheet.title)
    titles = [sheet.title for sheet in sheets]
    hint = suggestion(wanted, titles) or f" It has {shown(titles, 200)}."
    raise ProblemError(f"The workbook has no sheet {shown(wanted)}.{hint}")


def _sheet_rows(sheet: Any, skip: int, last: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # some programs write wrong ones

    def lines() -> Iterator[tuple[int, list[str]]]:
        count = 0
        for line, values in enumerate(sheet.iter_rows(max_row=last, values_only=True), 1):
            if (count := count + max(len(values), 1)) > limits.WORKBOOK_CELLS:
                raise ProblemError(f"The sheet has more than {limits.WORKBOOK_CELLS:,} cells.")
            if line > skip:
                yield line, [as_text(value) for value in values]

    return _rows(lines())
