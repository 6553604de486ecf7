import random

import casadi as ca
import numpy as np
import pytest

import workbench as wb
from workbench.model.data import columns, sheets
from workbench.model.data.tables import Table

X, Y = [0.0, 0.5, 2.0], [-1.25, 1500.5, 3.0]
TRACKING = """
time = { end = 2 }
states = { x = { initial = "route(0)" } }
controls = { u = { guess = "route(t)" } }
dynamics = { x = "u" }
objective = { running = "(x - route(t))^2 + (u - 2)^2 + offset(x)" }
[tables]
offset = { x = [0, 10], y = [0, 0] }
route = { file = "route.csv" }
"""
ROUTE = b"t;x\n0;1\n0,5;2\n2;5\n"


def read_columns(data, x=None, y=None, decimal=None, skip=0):
    return tuple(columns.read_columns(sheets.read_sheet(data, skip), [x, y], decimal).values)


@pytest.mark.parametrize(
    "text",
    [
        "0,-1.25\n0.5,1500.5\n2,3",
        "t,Höhe\r\n0, -1.25\r\n\r\n0.5, 1500.5\r\n,\r\n2, 3\r\n",
        "sep=;\nRun 3, March;\n;\nt;h\ns;m\n0;−1,25\n0,5;1.500,5\n2;3\n;\n",
        't,h\n"0","-1,25"\n"0,5","1500,5"\n"2","3"',
        't,h\n0,-1.25\n0.5,"1,500.5"\n2,3',
        "\tt\th\t\n\t0\t-1,25\t\n\t0,5\t1\u00a0500,5\t\n\t2\t3\t\n",
        "# t h\n  0   -1.25\n 5e-1  1.5005E3\n# pause\n  2    3\n",
        "0 -1,25\n0,5 1500,5\n2 3",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_csv_as_spreadsheets_save_it(text, encoding):
    assert read_columns(text.encode(encoding)) == (X, Y)


def test_headings_in_another_code_page_do_not_hide_the_numbers():
    assert read_columns("Время;Высота\n0;-1,25\n0,5;1500,5\n2;3".encode("cp1251")) == (X, Y)


def test_columns_by_heading_or_number():
    data = "Mach;0,8;Jahr;2024\nNote;Höhe;Zeit\na;-1,25;0\n;1500,5;0,5\nb;3;2".encode("cp1252")
    assert read_columns(data, "zeit", "Höhe") == read_columns(data, 3, 2, skip=1) == (X, Y)
    assert read_columns(b"1;1.500\n2;2.500", decimal=",")[1] == [1500, 2500]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t;h\n1;1.500\n2;2.500", "line 2, '1.500' may hold decimals or thousands"),
        ('t,h\n1,"1,500"\n2,"2,500"', "may hold decimals or thousands"),
        ("t;h\n0,5;1\n1.5;2", "not the same throughout"),
        ("t,h\n0,1\n1,\n2,3", "line 3, a cell is empty"),
        ("t,h\n0,n/a\n1,2\n2,3", "Line 2.*neither a heading nor two numbers"),
        ("t,h\n0,n/a\nn/a,n/a\n1,2\n2,3", "Line 2.*neither a heading nor two numbers"),
        ("t,h\n0,1\n1,2\nTotal,3", "line 4, 'Total' is not a number"),
        ("t,h\n0,1\n1,5%\n2,3", "units in one column differ: '1' in line 2 and '5%'"),
        ("t,h\n0,1\n#DIV/0!,2\n2,3", "line 3, '#DIV/0!' is not a number"),
        ("t,h\n#N/A,1\n1,2\n2,3", "Line 2"),
        ("t,h\n0,1\n1,1e999", "too large"),
        ("t,h,v\n0,1,2\n1,2,3", "3 columns. Choose two"),
        ("height\n0,5\n1,5\n", "2 cells under 1 heading"),
        ("t,h\n", "No row holds two numbers"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_doubtful_csv_is_refused(text, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        read_columns(text.encode())


def test_any_csv_gives_numbers_or_the_projects_error():
    rng, accepted = random.Random(4), 0
    for _ in range(3_000):
        text = "".join(rng.choices([*'0123456789;;,,.\n\n\t "-e#', "a", "\n1;2\n"], k=15))
        try:
            x, y = read_columns(text.encode(), *rng.choice([(None, None), (2, None), ("a", 1)]))
        except wb.ProblemError:
            continue
        assert len(x) == len(y) and np.isfinite([x, y]).all()
        accepted += 1
    assert accepted > 50


def test_symbolic_tables_agree_with_arrays_and_have_two_continuous_derivatives():
    knots = (0.0, 0.4, 1.0, 2.5, 3.0)
    tables = [Table("f", knots, tuple(np.sin(knots))), Table("g", knots, tuple(np.cos(knots)))]
    x = ca.SX.sym("x")
    total = ca.cse(tables[0].symbolic(x) + 2 * tables[1].symbolic(x))
    curvature, slope = ca.hessian(total, x)
    function = ca.Function("f", [x], [ca.vertcat(total, slope, curvature)])
    at, h = np.r_[knots, -2, 0.7, 9], 1e-7
    left, middle, right = (np.array(function(at[None] + shift)) for shift in (-h, 0, h))
    assert middle[0] == pytest.approx(tables[0](at) + 2 * tables[1](at), abs=1e-12)
    assert middle[0, :5] == pytest.approx(np.sin(knots) + 2 * np.cos(knots), abs=1e-12)
    assert (right - left)[:2] / (2 * h) == pytest.approx(middle[1:], abs=1e-6)
    assert left[2] == pytest.approx(right[2], abs=1e-5)


def test_smoothing_removes_noise():
    x = np.linspace(0, 600, 400)
    noisy = np.sin(x / 100) + np.random.default_rng(0).normal(0, 0.1, 400)
    rough, smooth = (Table("f", tuple(x), tuple(noisy), width)(x) for width in (0, 25))
    assert rough == pytest.approx(noisy)
    assert np.std(smooth - np.sin(x / 100)) < 0.03


def test_a_file_beside_the_problem_is_used_and_travels_with_it(tmp_path):
    (tmp_path / "route.csv").write_bytes(ROUTE)
    (tmp_path / "p.toml").write_text(TRACKING)
    problem = wb.load(tmp_path / "p.toml")
    assert wb.solve(problem)["x"]([1, 2]) == pytest.approx([3, 5], abs=1e-6)
    assert wb.loads(problem.to_toml()).snapshot() == problem.snapshot()
    assert wb.loads(TRACKING, {"route.csv": ROUTE}).snapshot() == problem.snapshot()


def test_a_table_of_a_state_solves_like_the_formula_it_samples():
    x = np.linspace(-1, 3, 200)
    sections = {
        "time": {"end": 1},
        "states": {"v": {"initial": 0, "final": 2}},
        "controls": {"u": {}},
        "objective": {"running": "u^2"},
    }
    exact = wb.ODEProblem(**sections, dynamics={"v": "u - sin(v)"})
    tables = {"drag": {"x": x[::-1], "y": np.sin(x[::-1])}}
    sampled = wb.ODEProblem(
        **sections, tables=tables, dynamics={"v": lambda u, v, drag: u - drag(v)}
    )
    assert wb.solve(sampled).objective == pytest.approx(wb.solve(exact).objective, rel=1e-6)


def test_text_without_a_folder_reads_no_path(tmp_path, monkeypatch):
    (tmp_path / "route.csv").write_bytes(ROUTE)
    monkeypatch.chdir(tmp_path)
    for name in ("route.csv", (tmp_path / "route.csv").as_posix()):
        with pytest.raises(wb.ProblemError, match="files on the server cannot be read"):
            wb.loads(TRACKING.replace("route.csv", name))


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{ x = [0, 1], y = [1] }", "2 values of x, but 1 of y"),
        ("{ x = [0, 1, 1], y = [1, 2, 3] }", "x = 1 appears twice"),
        ("{ x = [0], y = [1] }", "at least 2"),
        ("{ x = [0, 1], y = [1, 2], smooth = 0.1 }", "needs 5 points"),
        (
            '{ file = "route.csv", y = "xx" }',
            "route.csv: No column is headed 'xx'. Did you mean 'x'",
        ),
    ],
)
def test_bad_tables(entry, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        wb.loads(TRACKING.replace('{ file = "route.csv" }', entry), {"route.csv": ROUTE})
    assert caught.value.line == 9
