"""Fits to readings, against SciPy's least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit, least_squares

import workbench as wb


def errors(solution):
    return list(solution.fit.standard_errors.values())


def test_with_sigma_the_errors_are_scipys():
    solution = wb.solve(wb.example("hare_and_lynx"), tol=1e-9)
    hare, lynx = solution.problem.structure.measurements

    def misses(p):
        def rates(_, y):
            return [(p[0] - p[1] * y[1]) * y[0], (p[3] * y[0] - p[2]) * y[1]]

        y = solve_ivp(rates, (1900, 1920), p[4:], "DOP853", hare.t, rtol=1e-11, atol=1e-11).y
        return (y - [hare.value, lynx.value]).ravel() / 4

    best = least_squares(misses, [0.5, 0.025, 0.9, 0.027, 33, 4], "3-point", x_scale="jac")
    covariance, fit = np.linalg.inv(best.jac.T @ best.jac), solution.fit
    assert list(fit.estimates.values()) == pytest.approx(best.x, rel=1e-4)
    assert errors(solution) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert fit.covariance == pytest.approx(covariance, rel=1e-3)
    assert fit.residuals["lynx"] == pytest.approx(4 * best.fun[21:], abs=1e-3)
    assert (fit.chi_square, fit.degrees_of_freedom) == (pytest.approx(2 * best.cost), 36)


def decay(t, values, rate="k", model="x", **changes):
    sections = {
        "time": {"end": 5},
        "parameters": {"k": {"guess": 1}},
        "states": {"x": {"initial": 1}},
        "dynamics": {"x": f"-({rate})*x"},
        "measurements": {"seen": {"model": model, "t": t, "value": values}},
    }
    return wb.ODEProblem(**sections | changes)


T = np.linspace(0, 5, 12)
SEEN = np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.01, 12)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_without_sigma_the_scatter_stands_in_as_for_curve_fit(unit):
    parameters = {"k": {"guess": 1}, "a": {}, "b": {}}
    solution = wb.solve(decay(T, unit * (2 + SEEN), model="a*x + b", parameters=parameters))
    best, covariance = curve_fit(lambda t, k, a, b: a * np.exp(-k * t) + b, T, 2 + SEEN)
    assert list(solution.fit.estimates.values()) == pytest.approx(best * [1, unit, unit], rel=1e-4)
    assert errors(solution) == pytest.approx(
        np.sqrt(covariance.diagonal()) * [1, unit, unit], rel=1e-3
    )


def test_a_free_start_has_an_error_too():
    t, seen = T[2:], np.exp(0.35) * SEEN[2:]
    solution = wb.solve(decay(t, seen, time={"start": {"max": 0.9, "guess": 0}, "end": 5}))
    best, covariance = curve_fit(lambda t, k, t0: np.exp(-k * (t - t0)), t, seen)
    assert solution["t0"] == pytest.approx(best[1], rel=1e-4)
    assert errors(solution) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)


@pytest.mark.parametrize(
    ("rate", "blind"), [("a*b", ("a", "b")), ("a + b", ("a", "b")), ("a + 0*b", ("b",))]
)
def test_what_the_readings_cannot_determine_is_named(rate, blind):
    parameters = {"a": {"guess": 1}, "b": {"guess": 1}, "c": {"guess": 1}}
    solution = wb.solve(decay(T, SEEN, rate, "c*x", parameters=parameters))
    covariance = curve_fit(lambda t, k, c: c * np.exp(-k * t), T, SEEN)[1]
    assert solution.fit.undetermined == blind and ", ".join(blind) in solution.warnings[0]
    assert errors(solution)[2] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-3)
    assert "not determined" in str(solution)


def test_a_rate_that_grows_without_limit_is_not_determined():
    solution = wb.solve(decay(T[1:], -0.01 * np.cos(T[1:]) ** 2, parameters={"k": {"min": 0}}))
    assert not solution.success or solution.fit.undetermined == ("k",)


def test_a_fit_on_a_bound_and_one_far_beyond_sigma_say_so():
    entry = {"model": "x", "t": T, "value": SEEN, "sigma": 0.01}
    solution = wb.solve(decay(T, SEEN, parameters={"k": {"min": 1}}, measurements={"x": entry}))
    assert "far above the 11" in solution.warnings[0] and "bound of k" in solution.warnings[1]


def test_the_costate_jumps_at_a_reading_by_the_misfits_slope(solved):
    solution = solved("falling_stone_fit")
    before, after = solution.costate("h")([1.1, 1.1 + 1e-9])
    assert before - after == pytest.approx(2 * (solution["h"](1.1) - 12.83) / 0.1**2, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_chaotic_system_is_fitted_without_any_guess(seed):
    def rates(_, y):
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 2.67 * y[2]]

    t = np.linspace(0, 4, 80)
    seen = solve_ivp(rates, (0, 4), [-8, 7, 27], t_eval=t, rtol=1e-9).y
    seen += np.random.default_rng(seed).normal(size=seen.shape)
    problem = wb.ODEProblem(
        time={"end": 4},
        parameters={"s": {}, "r": {}, "b": {}},
        states={"x": {}, "y": {}, "z": {}},
        dynamics={"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"},
        measurements={n: {"model": n, "t": t, "value": y, "sigma": 1} for n, y in zip("xyz", seen)},
    )
    fit = wb.solve(problem).fit
    for name, true in (("s", 10), ("r", 28), ("b", 2.67)):
        assert abs(fit.estimates[name] - true) < 4 * fit.standard_errors[name] < 0.1 * true


def test_readings_across_a_dose():
    t = np.array([0, 1, 2, 2.5, 3, 5])
    true = 3 * np.exp(-0.5 * t) + 2 * np.exp(-0.5 * (t - 2)) * (t > 2)
    problem = wb.ODEProblem(
        parameters={"k": {"guess": 1}, "dose": {"guess": 1}},
        states={"c": {"guess": 1}},
        dynamics={"c": "-k*c"},
        phases={"a": {"end": 2}, "b": {"end": 5, "jump": {"c": "c + dose"}}},
        measurements={"c": {"model": "log(c)", "t": t, "value": np.log(true), "sigma": 0.05}},
    )
    assert list(wb.solve(problem).fit.estimates.values()) == pytest.approx([0.5, 2, 3], rel=1e-5)


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        ("t,y\n0,1\n1,0.5\n3,0.25\n", ""),
        ("Zeit;a;y\n0;7;1\n1;7;0,5\n2;7;\n3;;0,25\n", 't = "Zeit"\nvalue = "y"'),
        ("when,y\n08:00,1\n09:00,.5\n11:00,.25\n", 'unit = "hour"'),
    ],
)
def test_readings_from_files(data, keys):
    text = decay([0], [1]).to_toml().partition("t = [")[0] + f'file = "a.csv"\n{keys}'
    (read,) = wb.loads(text, {"a.csv": data.encode()}).snapshot().structure.measurements
    assert (read.t, read.value) == ((0, 1, 3), (1, 0.5, 0.25))


def test_readings_from_pandas_with_a_column_of_errors():
    frame = pd.DataFrame({"time": [0.0, 1, 3], "y": [1, 0.5, 0.25], "error": [0.1, 0.2, 0.3]})
    entry = {"model": "x", "data": frame, "t": "time", "value": "y", "sigma": "error"}
    problem = decay(T, SEEN, measurements={"x": entry})
    assert wb.loads(problem.to_toml()).snapshot().structure.measurements[0].sigma == (0.1, 0.2, 0.3)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_a_half_saturation_constant_needs_no_guess(seed, unit):
    t, random = np.linspace(0, 10, 25), np.random.default_rng(seed)
    true = solve_ivp(lambda _, x: -2 * x / (1 + x), (0, 10), [5], t_eval=t, rtol=1e-9).y[0]
    readings = {"t": t, "value": unit * random.normal(true, 0.02), "sigma": 0.02 * unit}
    solution = wb.solve(
        wb.ODEProblem(
            time={"end": 10},
            parameters={"rate": {"min": 0}, "half": {"min": 0}},
            states={"x": {"initial": 5 * unit}},
            dynamics={"x": "-rate*x/(half + x)"},
            measurements={"x": {"model": "x"} | readings},
        )
    )
    assert solution.success and solution.iterations < 40
    for name, value in {"rate": 2 * unit, "half": unit}.items():
        assert abs(solution.fit.estimates[name] - value) < 4 * solution.fit.standard_errors[name]
