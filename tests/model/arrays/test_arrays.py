"""Vectors and matrices, against NumPy and against the same problems written entry by entry."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import workbench as wb
from workbench.model import limits

RANDOM = np.random.default_rng(0)
A, M = RANDOM.normal(size=(2, 3)), RANDOM.normal(size=(3, 3))
a, b = RANDOM.normal(size=(2, 3))


def problem(**changes):
    sections = {
        "constants": {"A": A, "M": M, "a": a, "b": b, "k": 2},
        "time": {"end": 1},
        "states": {"x": {"size": 3, "initial": "a"}},
        "controls": {"u": {"size": 3}},
        "dynamics": {"x": "u"},
        "objective": {"running": "u @ u"},
    }
    return wb.ODEProblem(**sections | changes)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("A @ M @ x / k", A @ M @ a / 2),
        ("2*x @ M @ b", 2 * a @ M @ b),
        ("sin(x)*b^2 - k", np.sin(a) * b**2 - 2),
        ("[k, x[:-1], x[::-1][0]]", np.r_[2, a[:-1], a[-1]]),
        ("M[1] + M[:, 2] + M[0][-1]", M[1] + M[:, 2] + M[0, -1]),
        ("sum(x*b) + norm(x) + dot(x, b) + len(x)", 2 * a @ b + np.linalg.norm(a) + 3),
        ("cross(x, b) + cross(x[:2], b[:2])", np.cross(a, b) + np.cross(a, b)[2]),
        ("transpose(A) @ A + diag(x) + eye(len(x))", A.T @ A + np.diag(a) + np.eye(3)),
        ("diag(M) + ones(3) + zeros(3) + linspace(-1, k, 3)", M.diagonal() + np.array([0, 1.5, 3])),
        ("solve(M, x)", np.linalg.solve(M, a)),
        ("solve([[0, k], [x[0], 1]], A)", np.linalg.solve([[0, 2], [a[0], 1]], A)),
        ("where(x > 0, max(x, b), 0)", np.where(a > 0, np.maximum(a, b), 0)),
        ([["x[0]", 1], ["k", "x[1]"]], [[a[0], 1], [2, a[1]]]),
        (
            lambda x, M: np.tanh(M @ x - b) + np.linalg.norm(x),
            np.tanh(M @ a - b) + np.linalg.norm(a),
        ),
        (lambda x: [np.eye(3) @ x @ b, np.cross(x, b)[0]], [a @ b, np.cross(a, b)[0]]),
    ],
)
def test_formulas_mean_what_they_do_in_numpy(formula, value):
    stated = problem(definitions={"f": formula})
    again = wb.loads(stated.to_toml())
    assert again.snapshot() == stated.snapshot() and again.latex().count("{") > 5
    assert wb.solve(again, intervals=2)["f"](0.0) == pytest.approx(np.array(value), abs=1e-9)


def test_a_regulator_agrees_with_the_riccati_equation():
    drift, B, Q, R = M - np.eye(3), A.T, np.diag([1.0, 2, 3]), np.array([[1, 0.2], [0.2, 2]])

    def rate(_, flat):
        P = flat.reshape(3, 3)
        return -(drift.T @ P + P @ drift - P @ B @ np.linalg.solve(R, B.T @ P) + Q).ravel()

    P = solve_ivp(rate, (2, 0), np.eye(3).ravel(), rtol=1e-11, atol=1e-12).y[:, -1].reshape(3, 3)
    regulator = problem(
        constants={"A": drift, "B": B, "Q": Q, "R": R, "a": a},
        time={"end": 2},
        controls={"u": {"size": 2}},
        dynamics={"x": "A @ x + B @ u"},
        objective={"running": "x @ Q @ x + u @ R @ u", "terminal": "x @ x"},
    )
    solution = wb.solve(regulator, tol=1e-9)
    assert solution.objective == pytest.approx(a @ P @ a, rel=1e-8)
    assert solution.costate("x")(0.0) == pytest.approx(2 * P @ a, rel=1e-4)
    assert solution["u"](0.0) == pytest.approx(-np.linalg.solve(R, B.T @ P @ a), rel=1e-4)
    assert solution["x"]([0, 1]).shape == (2, 3) and solution["x[1]"](0) == pytest.approx(a[1])


def test_a_rod_of_100_cells_is_one_line_and_stays_sparse():
    rod = problem(
        states={"T": {"size": 100, "initial": "sin(pi*linspace(0, 1, 100))"}},
        controls={"u": {}},
        dynamics={"T": "len(T)^2*([u, T[:-1]] - 2*T + [T[1:], 0])"},
        objective={"running": "u^2 + sum(T^2)"},
    )
    (phase,) = rod.snapshot().structure.phases
    assert phase.dynamics[50].names == {"T[49]", "T[50]", "T[51]"}
    assert len(rod.to_toml()) < 1200 and "T[50]" not in rod.to_toml()


def test_entries_have_their_own_limits_and_ends():
    states = {"x": {"size": 3, "initial": 0, "final": [1, "free", None], "guess": [0, [1, 1, 1]]}}
    controls = {"u": {"size": 3, "min": [-np.inf, 0.5, "-inf"]}}
    rules = {"boundary": ["final(x)[1:] >= [0, 2]"], "path": ["u <= 3*ones(3)"]}
    stated = problem(states=states, controls=controls, constraints=rules)
    solution = wb.solve(wb.loads(stated.to_toml()))
    assert solution["x"](1) == pytest.approx([1, 0.5, 2], rel=1e-5)
    assert "u <= 3*ones(3) [2]" in solution.last.w


def test_a_matrix_follows_the_constants_in_it():
    stated = problem(
        constants={"k": 2, "a": ["k", 0, "k^2"]},
        objective={"running": "u @ u", "terminal": "x @ x"},
    )
    stated.k = 3
    solution = wb.solve(wb.loads(stated.to_toml()))
    assert solution.objective == pytest.approx((9 + 81) / 2)
    assert solution.sensitivities().objective["k"] == pytest.approx(3 + 2 * 27)


def test_tables_keep_the_names_of_the_new_functions():
    tables = {name: {"x": [0, 1], "y": [1, 3]} for name in ("sum", "at")}
    old = problem(
        constants={"t0": 4},
        tables=tables,
        states={"x": {"initial": 0}},
        controls={"u": {}},
        objective={"running": "u^2 + sum(t)", "terminal": "at(x^2) + t0"},
    )
    assert wb.solve(old).objective == pytest.approx(2 + 1 + 4) and not old.snapshot().stated


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("A*x", "2 × 3 matrix and a vector of 3. For a matrix product, write @"),
        ("x @ A", "do not fit for @"),
        ("x[3]", r"x\[3\] is out of range: the entries run from 0 to 2"),
        ("x[1:9]", "out of range"),
        ("x[2:1]", "is empty"),
        ("k[0]", "k is a number. Give it a size"),
        ("x[k]", "An index is a whole number"),
        ("xx[0]", "Unknown name 'xx'. Did you mean 'x'"),
        ("2*[k + 1]", "Use round brackets"),
        ("[1, 2", "never closed"),
        ("[[1, 2], [3]]", "rows of one length"),
        ("norm(x[0], x[1])", r"For a vector, write \[a, b\]"),
        ("cross(x, b[:2])", "two vectors of 3 or of 2"),
        ("zeros(k)", "A size is a whole number"),
        ("solve(A, x)", "square matrix"),
        ("solve([[1, 0], [1, 0]], x[:2])", "singular"),
        ([[[1]]], "Expected a number, a vector or a matrix"),
        ("(ones(200)*k) @ " + " @ ".join(["diag(ones(200)*k)"] * 200), "limit is"),
        ("[" + ", ".join(["sum(" * 20 + "x" + "*x)" * 20] * 2) + "]", "limit is"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_named(formula, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        problem(definitions={"f": formula})
    assert caught.value.place == "definitions.f"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dynamics": {"x": "A @ u"}}, "Expected a vector of 3, not a vector of 2"),
        ({"dynamics": {"x[0]": "u"}}, "Give the whole vector"),
        ({"objective": {"running": "u^2"}}, r"Add the entries up with sum\("),
        ({"controls": {"u": {"size": "k"}}}, "A size is a whole number"),
        ({"controls": {"u": {"size": 10**9}}}, f"limit is {limits.UNKNOWNS}"),
        ({"controls": {"u": {"size": limits.UNKNOWNS}}}, f"limit is {limits.UNKNOWNS}"),
        ({"constants": {"a": [1, "k", 3], "k": 1}}, "uses k, which must be defined above"),
        ({"constants": {"a": [1, "t", 3]}}, "Unknown name 't'"),
        ({"objective": {"terminal": "sum(solve(M, x))"}}, "Name it under"),
    ],
)
def test_mistakes_in_sizes(changes, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        problem(**changes)
