"""Fits as chemists write them: stiff, and with min = 0 on states that start or end there."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import workbench as wb


def robertson(k, y):
    a, b, c = y
    return [-k[0] * a + k[1] * b * c, k[0] * a - k[1] * b * c - 3e7 * b**2, 3e7 * b**2]


def chain(k, y):
    flows = [k[0] * y[i] for i in range(len(y) - 2)] + [k[1] * y[-2]]
    return [-flows[0], *(a - b for a, b in zip(flows, flows[1:])), flows[-1]]


def saturating(k, y):
    return [-k[0] * y[0] / (k[1] + y[0]), k[0] * y[0] / (k[1] + y[0])]


CASES = {
    "stiff": (robertson, [0.04, 1e4], [1, 0, 0], np.geomspace(0.1, 1000, 20), {}),
    "long chain": (chain, [1.5, 0.4], [1, 0, 0, 0, 0, 0, 0], np.linspace(0.5, 10, 20), {"min": 0}),
    "quick decay": (chain, [10, 0.2], [1, 0, 0], np.geomspace(0.05, 30, 20), {"min": 0}),
    "used up": (saturating, [0.2, 0.03], [1, 0], np.linspace(0.5, 15, 30), {"min": 0}),
}


@pytest.mark.parametrize(("case", "tol"), [*((case, 1e-6) for case in CASES), ("long chain", 1e-3)])
def test_the_fit_is_scipys(case, tol):
    sympy = pytest.importorskip("sympy")
    rates, true, initial, t, bound = CASES[case]
    k, y = sympy.symbols("k:2"), sympy.symbols(f"y:{len(initial)}")

    def simulated(factors):
        def slope(_, state):
            return rates(factors * true, state)

        return solve_ivp(slope, (0, t[-1]), initial, "LSODA", t, rtol=1e-10, atol=1e-14).y[-2:]

    seen = np.random.default_rng(0).normal(simulated(np.ones(2)), 0.005)
    best = least_squares(lambda f: (simulated(f) - seen).ravel() / 0.005, [1, 1], diff_step=1e-5)
    problem = wb.ODEProblem(
        time={"end": t[-1]},
        parameters={own: {"min": 0, "guess": 2 * value} for own, value in zip(k, true)},
        states={own: {"initial": value} | bound for own, value in zip(y, initial)},
        dynamics=dict(zip(y, rates(k, y))),
        measurements={
            f"seen_{own}": {"model": own, "t": t, "value": values, "sigma": 0.005}
            for own, values in zip(y[-2:], seen)
        },
    )
    solution = wb.solve(problem, tol=tol)
    assert solution.success and solution.objective == pytest.approx(2 * best.cost, rel=tol)


@pytest.mark.parametrize("count", [120, 1000])
def test_an_oscillator_needs_no_guess_of_its_speed_or_parameters(count):
    def rates(_, y):
        return [y[1], 3 * (1 - y[0] ** 2) * y[1] - y[0]]

    t = np.linspace(0, 25, count)
    seen = np.random.default_rng(0).normal(solve_ivp(rates, (0, 25), [2, 0], t_eval=t).y[0], 0.05)
    problem = wb.ODEProblem(
        time={"end": 25},
        parameters={"m": {}, "k": {}},
        states={"x": {}, "v": {}},
        dynamics={"x": "v", "v": "m*(1 - x^2)*v - k*x"},
        measurements={"place": {"model": "x", "t": t, "value": seen, "sigma": 0.05}},
    )
    solution = wb.solve(problem)
    assert solution.iterations < 20
    assert [solution["m"], solution["k"]] == pytest.approx([3, 1], rel=0.05)


def test_measurements_that_share_their_times_keep_their_own_residuals_and_sigmas():
    t, readings = [0, 1, 2], {"a": [1, 2, 4], "other": [5, 5], "b": [3, 1, 2]}
    sigmas = {"a": [1, 2, 4], "other": 1, "b": "s"}
    problem = wb.ODEProblem(
        constants={"s": 0.5},
        time={"end": 2},
        states={"x": {}},
        dynamics={"x": 0},
        measurements={
            name: {"model": "x", "t": t[: len(value)], "value": value, "sigma": sigmas[name]}
            for name, value in readings.items()
        },
    )
    solution, weights = wb.solve(problem), np.array([1, 2, 4, 1, 1, 0.5, 0.5, 0.5]) ** -2.0
    mean = np.average(np.concatenate(list(readings.values())), weights=weights)
    assert len(solution.instance.readings) == 2 and list(solution.fit.residuals) == list(readings)
    for name, values in readings.items():
        assert solution.fit.residuals[name] == pytest.approx(mean - np.array(values))
    assert solution.fit.standard_errors["initial(x)"] == pytest.approx(weights.sum() ** -0.5)
