"""Monotone, linear and step tables, tables of two arguments, and smoothing."""

import casadi as ca
import numpy as np
import pytest
from closed_forms import problem
from scipy import interpolate

import workbench as wb
from workbench.model.data.tables import KINDS, Table

TARIFF = {"x": [0, 6.99, 7, 21.99, 22, 24], "y": [10, 10, 30, 30, 10, 10]}


def charging(price, cost="price(t)*P", end=24, energy=10, **sections):
    states, controls = {"E": (0, energy, "P")}, {"P": {"min": 0, "max": 3}}
    return problem(end, states, controls, cost, tables={"price": price}, **sections)


def table(**entry):
    arguments = "t, t" if "z" in entry else "t"
    return charging(entry, f"price({arguments})*P").snapshot().tables[0]


def test_a_spline_that_swings_gives_a_warning_that_names_the_cure():
    solution = wb.solve(charging(TARIFF))
    assert solution.success and "to 7534, with data from 10 to 30" in solution.warnings[0]
    assert 'kind = "monotone"' in solution.report()["warnings"][0]
    assert table(x=range(8), y=[1, 1, 1, 1, 3, 3, 3, 3]).warnings
    x = np.linspace(0, 10, 14)
    assert not table(x=x, y=np.sin(x)).warnings and not table(x=x, y=np.exp(x / 2)).warnings


@pytest.mark.parametrize("kind", ["linear", "step", "monotone"])
def test_the_other_kinds_give_the_tariff_its_right_cost(kind):
    solution = wb.solve(charging(TARIFF | {"kind": kind}))
    assert solution.objective == pytest.approx(100, rel=1e-6) and not solution.warnings
    assert wb.load_solution(solution.to_bytes()).problem == solution.problem


def test_what_each_kind_does_between_and_beyond_its_points():
    at, points = np.array([-1, 0, 0.5, 1, 2, 3, 5]), {"x": [0, 1, 3], "y": [2, 4, 0]}
    assert table(**points, kind="linear")(at) == pytest.approx([2, 2, 3, 4, 2, 0, 0])
    assert table(**points, kind="step")(at) == pytest.approx([2, 2, 2, 4, 4, 0, 0])
    rising = table(x=[0, 1, 1.01, 5], y=[0, 0.1, 9, 10], kind="monotone")
    assert np.diff(rising(np.linspace(-1, 6, 5000))).min() >= -1e-12


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_x_is_a_jump(order):
    x, y = [0, 7, 7, 22, 22, 24][::order], [10, 10, 30, 30, 10, 10][::order]
    assert table(x=x, y=y, kind="linear")(np.array([6.9, 7, 21.9, 22])).tolist() == [10, 30, 30, 10]
    with pytest.raises(wb.ProblemError, match='x = 7 appears twice.*kind = "linear"'):
        table(x=x, y=y)


@pytest.mark.parametrize("kind", KINDS)
def test_symbols_agree_with_arrays(kind):
    rng, x = np.random.default_rng(0), ca.SX.sym("x")
    own = Table("f", tuple(np.sort(rng.random(300)) * 1e4), tuple(rng.random(300)), kind=kind)
    at = np.r_[own.x, np.nextafter(own.x, -1), rng.uniform(-100, 10_100, 50)]
    values = ca.Function("f", [x], [own.symbolic(x)])(at[None]).full()[0]
    assert values == pytest.approx(own(at), abs=1e-9)


@pytest.mark.parametrize(("argument", "hours"), [("t", 1), ("t/3600", 3600), ("700 - t", 1)])
def test_corners_become_breaks_of_the_mesh(argument, hours):
    prices = np.random.default_rng(0).uniform(5, 50, 700)
    steps = {"x": np.arange(700), "y": prices, "kind": "step"}
    solution = wb.solve(charging(steps, f"price({argument})*P", 700 * hours, 300 * hours))
    assert solution.objective == pytest.approx(3 * hours * np.sort(prices)[:100].sum(), rel=1e-6)
    assert np.isin(np.arange(701), (solution.last.mesh / hours).round(7)).all()


def test_moving_a_jump_has_its_sensitivity():
    steps = {"x": [0, 2], "y": [10, 30], "kind": "step"}
    late = charging(steps, "price(t - delay)*P", constants={"delay": 0.5})
    assert wb.solve(late).sensitivities().objective["delay"] == pytest.approx(-60, rel=1e-4)


def test_a_table_with_corners_takes_no_unknown():
    with pytest.raises(wb.ProblemError, match="objective.running: .*not on level.*monotone"):
        charging(TARIFF | {"kind": "linear"}, "price(level)*P", definitions={"level": "2*E"})


def test_a_jump_that_a_free_end_moves_is_no_success():
    steps = {"x": [0, 1], "y": [1, 3], "kind": "step"}
    assert not wb.solve(charging(steps, "price(t)*(1 + P^2)", {"guess": 5})).success


def test_two_arguments_give_the_product_of_natural_splines():
    rng = np.random.default_rng(1)
    x, y, z = np.sort(rng.random(6)), np.sort(rng.random(4)), rng.random((6, 4))
    own, symbols = table(x=x, y=y, z=z), ca.SX.sym("x", 2)
    function = ca.Function("f", [symbols], [own.symbolic(symbols[0], symbols[1])])
    for a, b in rng.uniform(-0.5, 1.5, (30, 2)):
        along = [Table("f", tuple(x), tuple(column))(a) for column in z.T]
        expected = Table("f", tuple(y), tuple(along))(b)
        assert [own(a, b), float(function([a, b]))] == pytest.approx([expected] * 2)


def test_a_table_of_two_arguments_solves_like_the_formula_it_samples():
    x, y = np.linspace(-1, 3, 60), np.linspace(-1, 5, 50)
    tables = {"f": {"x": x, "y": y, "z": np.outer(np.sin(x), np.cos(y / 3))}}
    exact, sampled = (
        problem(1, {"v": (0, 2, rate)}, {"u": {}}, "u^2", tables=tables)
        for rate in ("u - sin(v)*cos(u/3)", "u - f(v, u)")
    )
    assert wb.solve(sampled).objective == pytest.approx(wb.solve(exact).objective, rel=1e-5)
    assert wb.loads(sampled.to_toml()).snapshot() == sampled.snapshot()
    with pytest.raises(wb.ProblemError, match="takes 2 arguments, not 1"):
        problem(1, {"v": (0, 2, "f(v)")}, {"u": {}}, "u^2", tables=tables)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"x": [0, 1], "y": [0, 1], "z": [[1, 2]]}, "a list for each of the 2"),
        ({"x": [0, 1], "y": [0, 1], "z": [[1, 2], [3]]}, r"z\[2\]: There are 2 values of y"),
        ({"x": [1, 0], "y": [0, 1], "z": [[1, 2], [3, 4]]}, "must increase"),
        ({"x": [0, 1], "y": [0, 1], "z": [[1, 2], [3, 4]], "kind": "step"}, "plain spline"),
        ({"x": [0, 1, 1, 1], "y": [1, 2, 3, 4], "kind": "linear"}, "appears 3 times"),
        ({"x": [0, 1], "y": [0, 1], "kind": "steps"}, "Did you mean 'step'"),
    ],
)
def test_bad_tables(entry, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        table(**entry)


@pytest.mark.parametrize("share", [1e-12, 1e-6, 1e-4, 1e-2, 0.25, 1])
def test_smoothing_keeps_a_straight_line_at_any_width(share):
    x = np.cumsum(np.random.default_rng(0).exponential(1, 100_000))
    line = Table("f", tuple(x), tuple(20 - x / 3e3), share * np.ptp(x))
    assert np.abs(line(x) - (20 - x / 3e3)).max() < 1e-6


def test_wide_smoothing_damps_each_wave_as_the_theory_says():
    t = np.arange(35_040) / 4
    for width, wave in ((2190, 20 + 0 * t), (40, np.sin(t / 40))):
        values = Table("f", tuple(t), tuple(wave), width)(t[9000:-9000])
        assert values == pytest.approx(wave[9000:-9000] / (1 + (width == 40)), abs=1e-5)


@pytest.mark.parametrize("width", [0.002, 0.03, 0.3])
def test_smoothing_agrees_with_scipy_where_that_is_well_conditioned(width):
    x = np.linspace(0, 1, 150)
    y = np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.1, 150)
    expected = interpolate.make_smoothing_spline(x, y, lam=150 * width**4)(x)
    assert Table("f", tuple(x), tuple(y), width)(x) == pytest.approx(expected, abs=1e-6)
