"""Tables as NumPy, pandas and Excel write them."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import workbench as wb
from workbench.cli import main
from workbench.model.data.sources import Files
from workbench.model.data.table_reading import read_tables


def read(content, **entry):
    data = content.encode() if isinstance(content, str) else content
    return read_tables({"f": {"file": "f", **entry}}, Files(uploads={"f": data}))[0]


def given(entry):
    return read_tables({"f": entry}, Files())[0]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def random_columns(rng):
    count = rng.integers(3, 30)
    x = np.cumsum(rng.uniform(0.1, 2, count)) * 10.0 ** rng.integers(-1, 4)
    return {"t": x, "F": rng.normal(size=count), "v": rng.normal(size=count) * 1e3}


@pytest.mark.parametrize("seed", range(60))
def test_what_numpy_writes_is_read_back(seed):
    rng, file = np.random.default_rng(seed), io.BytesIO()
    columns, delimiter = random_columns(rng), rng.choice([" ", ",", ";", "\t", ", ", "   "])
    header = rng.choice(["", "t F v", delimiter.join("tFv"), "Run 7, 2 tests\nt F v", "t,F,v"])
    np.savetxt(
        file,
        np.column_stack(list(columns.values())),
        fmt=rng.choice(["%.18e", "%.10g", "%16.9f"]),
        delimiter=delimiter,
        newline=rng.choice(["\n", "\r\n"]),
        header=header,
        footer=rng.choice(["", "the end"]),
    )
    names = {"x": "t", "y": "v"} if header and seed % 4 else {"x": 1, "y": 3}
    table = read(file.getvalue(), **names, kind="linear")
    assert np.array([table.x, table.y]) == pytest.approx(np.array([columns["t"], columns["v"]]))
    assert not table.warnings


@pytest.mark.parametrize("seed", range(80))
def test_what_pandas_writes_is_read_back(seed):
    rng, file = np.random.default_rng(seed), io.BytesIO()
    frame, entry = pd.DataFrame(random_columns(rng)), {"x": "t", "y": "v", "kind": "linear"}
    x, index = frame["t"].to_numpy(), bool(rng.integers(2))
    if seed % 3 == 0:
        x = np.round(x * 600) - np.round(x[0] * 600)
        zone = None if seed % 4 == 0 or seed % 2 else "Europe/Berlin"
        frame["t"] = pd.Timestamp("2024-03-30 22:00", tz=zone) + pd.to_timedelta(x, "s")
        entry["unit"] = "second"
    written = frame.set_index("t") if index and seed % 5 == 0 else frame
    if seed % 4 == 0:
        written.to_excel(file, index=index, startrow=seed % 3, startcol=seed % 5)
    else:
        sep, decimal = [(",", "."), (";", ","), ("\t", "."), (" ", "."), ("|", ".")][seed % 7 % 5]
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        options = {"quoting": int(rng.integers(3)), "float_format": rng.choice([None, "%.9f"])}
        written.to_csv(file, sep=sep, decimal=decimal, index=index, encoding=encoding, **options)
    table = read(file.getvalue(), **entry)
    assert np.array([table.x, table.y]) == pytest.approx(np.array([x, frame["v"]]))


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("Time (s)   Speed (m/s)   Force (N)\n0 1 2\n1 3 5\n2 6 7", {"x": "Time", "y": "Speed"}),
        ("Time [s],Speed [m/s]\n0,1\n1,3\n2,6", {"x": "time [s]", "y": "speed"}),
        ("Age,2020,2021\n0,5,1\n1,7,3\n2,9,6", {"x": "Age", "y": "2021"}),
        (",0\n0,1\n1,3\n2,6", {}),
        ("   t  v\n0  0  1\n1  1  3\n2  2  6", {"x": "t", "y": "v"}),
        ("t,T\n0,1\n1,3\n2,6", {"x": "t", "y": "T"}),
        ("t,p\n0,$1.00\n1,$3\n2,6.00 $", {}),
        ("t;p\n0;1,00 €\n1;3,00 €\n2;6,00 €", {}),
        ("t,p\n0,100%\n1,300 %\n2,600%", {}),
        ("t,p\n07:30,1\n08:30,3\n9:30,6", {"unit": "hour"}),
        ("t,p\n11:00 AM,1\n12:00 PM,3\n1:00 pm,6", {"unit": "hours"}),
        ("t,p\n2024-02-28,1\n2024-02-29,3\n2024-03-01,6", {"unit": "day"}),
        ("t;p\n31.12.2023 23:59;1\n31.12.2023 24:00;3\n01.01.2024 00:01;6", {"unit": "minute"}),
        ("t,p\n1/12/24,1\n1/13/24,3\n1/14/24,6", {"unit": "day"}),
        ("t,p\n01/02/2024,1\n02/02/2024,3\n03/02/2024,6", {"unit": "day", "dayfirst": True}),
        ("t,p\n30-Apr-24,1\n1-May-24,3\n2-May-24,6", {"unit": "day"}),
        (
            "2024-10-27T01:00+02:00 1\n2024-10-27T02:00+02:00 3\n2024-10-27T02:00+01:00 6",
            {"unit": "hour"},
        ),
        (
            "t p\n2024-01-01 00:00:00 1\n2024-01-01 01:00:00 3\n2024-01-01 02:00:00 6",
            {"unit": "hour"},
        ),
    ],
)
def test_files_as_people_save_them(text, entry):
    table = read(text, **entry)
    assert (table.x, table.y, table.warnings) == ((0, 1, 2), (1, 3, 6), ())


def test_amounts_keep_their_sign():
    table = read('t,p\n0,-$5.50\n1,($2.25)\n2,"$1,200.00"\n3,$-1', kind="linear")
    assert table.y == (-5.5, -2.25, 1200, -1)


def test_times_count_from_the_origin():
    text = "t,p\n2024-01-02 06:00,1\n2024-01-02 18:00,3"
    for origin in ("2024-01-01", datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 1)):
        assert read(text, unit="hour", origin=origin).x == (30, 42)
    assert read("07:30,1\n08:00,2", unit="hour", origin="00:00").x == (7.5, 8)
    assert given({"x": ["07:30", "09:00"], "y": [1, 2], "unit": "minute"}).x == (0, 90)


@pytest.mark.parametrize(
    ("text", "entry", "cause"),
    [
        (
            "Time,Price\n2024-01-01 00:00:00,20.5\n2024-01-01 01:00:00,21.5",
            {"x": "Time"},
            "unit = ",
        ),
        ("01/02/2024,1\n02/02/2024,3", {"unit": "day"}, "line 1, '01/02/2024'.*day or the month"),
        ("13/02/2024,1\n02/14/2024,3", {"unit": "day"}, "line 2, '02/14/2024' is no date"),
        ("2024-02-30,1\n2024-03-01,3", {"unit": "day"}, "'2024-02-30' is no date"),
        ("23:00,1\n23:30,2\n00:00,3", {"unit": "hour"}, "line 3 the clock goes back"),
        ("2024-01-01 00:00Z,1\n2024-01-01 01:00,2", {"unit": "hour"}, "has a zone"),
        ("0,1\n1,2", {"unit": "hour"}, "'0' is no date or time"),
        ("0,1\n1,2", {"origin": "07:00"}, "needs a unit"),
        ("07:00,1\n08:00,2", {"unit": "hour", "origin": "2024-01-01"}, "written like '07:00'"),
        ("0,$1\n1,€2", {}, "units in one column differ"),
        ("Time of day Top speed\n0 1\n1 3", {"x": "Time", "y": "speed"}, "5 headings over 2"),
        ("0,1\n1,2", {"sheet": "Data"}, "no workbook"),
        ("a,b,c\n0,0,1\n0,1,2\n1,0,3", {"z": "c"}, "x = 1, y = 1 is missing"),
        (b"\xd0\xcf\x11\xe0", {}, r"Save it as an Excel workbook \(.xlsx\)"),
    ],
)
def test_what_is_doubtful_is_refused(text, entry, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        read(text, **entry)


@pytest.mark.parametrize(
    ("text", "entry", "doubt", "y"),
    [
        ("Day;Temp\n30.01;1.5\n31.01;2.5\n01.02;3.5", {}, "look like dates", (3.5, 1.5, 2.5)),
        ("Age,2020,2021\n1,5,6\n2,7,8\n3,9,9", {"y": "2021"}, "'Age', was taken for x", (6, 8, 9)),
        ("0,1\n0.5,2.0\n1.5,3.0", {}, "skip = 1", (1, 2, 3)),
    ],
)
def test_what_is_odd_is_read_with_a_warning(text, entry, doubt, y):
    table = read(text, **entry, kind="linear")
    assert table.y == y and doubt in table.warnings[0]


def test_two_arguments_from_a_list_of_points_or_from_a_grid():
    listed = read("h,M,T\n5,0,3\n0,0,1\n0,0.5,2\n5,0.5,4", x="h", y="M", z="T")
    grids = "h/M,0,0.5\n0,1,2\n5,3,4", ";0;0,5\n5;3;4\n0;1;2", "0 0.5\n0 1 2\n5 3 4"
    assert (listed.x, listed.y, listed.z) == ((0, 5), (0, 0.5), ((1, 2), (3, 4)))
    assert all(read(grid, grid=True) == listed for grid in grids)


def test_workbooks():
    hours = [[datetime.time(7 + i), 1.234 + i] for i in range(3)]
    data = workbook(
        Notes=[["Read me"]], Prices=[["Tariff"], [], ["at", "p"], *hours], Old=[[0, 1], [1, 2]]
    )
    first = read(data, unit="hour")
    assert (first.x, first.y) == ((0, 1, 2), (1.234, 2.234, 3.234))
    assert "'Old' holds data too" in first.warnings[0]
    assert "sheet Prices, columns 1 (at) and 2 (p), lines 4 to 6" in first.summary
    assert read(data, sheet="old").y == read(data, sheet=3).y == (1, 2)
    with pytest.raises(wb.ProblemError, match="no sheet 'Price'. Did you mean 'Prices'"):
        read(data, sheet="Price")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("=A1*2", "a cell is empty"),
        ("#N/A", "not a number"),
        (True, "not a number"),
        ("1,234", "thousands"),
    ],
)
def test_a_workbook_cell_without_a_clear_number_is_refused(cell, cause):
    with pytest.raises(wb.ProblemError, match=f"line 2, .*{cause}"):
        read(workbook(Data=[[0, 1], [1, cell], [2, 3]]))


def test_a_workbook_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr("workbench.model.limits.WORKBOOK_BYTES", 10**6)
    file = io.BytesIO(workbook(Data=[[0, 1], [1, 2]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filler", bytes(10**6))
    with pytest.raises(wb.ProblemError, match="unpacks to more than the limit"):
        read(file.getvalue())


def test_pandas_objects():
    series = pd.Series([1.0, 3, 6], pd.date_range("2024-01-01", periods=3, freq="h"))
    frame = pd.DataFrame({"t": [0, 1, 2], "F": [9, 9, 9], "v": [1, 3, 6]})
    for entry in (
        pd.Series([1, 3, 6]),
        frame[["t", "v"]],
        frame.set_index("t")["v"],
        pd.DataFrame(frame[["t", "v"]].to_numpy()),
        {"data": frame, "x": "t", "y": "v"},
        {"data": series, "unit": "hour"},
        {"data": series.set_axis(series.index - series.index[0]), "unit": "hour"},
        {"x": series.index, "y": series, "unit": "hour"},
        {"x": series.index.to_numpy(), "y": series, "unit": "hour"},
    ):
        assert (given(entry).x, given(entry).y) == ((0, 1, 2), (1, 3, 6))
    for entry, cause in (
        (series, "unit = "),
        (frame, "3 columns"),
        (pd.Series([1, None]), "empty"),
    ):
        with pytest.raises(wb.ProblemError, match=cause):
            given(entry)


def test_the_command_line_shows_what_was_read(tmp_path, capsys):
    (tmp_path / "v.txt").write_text("# t F v\n0 9 1\n1 9 3\n2 9 6\n")
    table = '\n[tables]\nf = { file = "v.txt", x = "t", y = "v" }\n'
    (tmp_path / "p.toml").write_text(wb.example("hager_lq").to_toml() + table, encoding="utf-8")
    assert main(["solve", str(tmp_path / "p.toml"), "--show-data", "--quiet"]) == 0
    assert capsys.readouterr().err == (
        "Table f: 3 points, with x from 0 to 2 and y from 1 to 6. "
        "From v.txt, columns 1 (t) and 3 (v), lines 2 to 4.\n"
    )
