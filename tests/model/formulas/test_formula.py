import math
import random

import casadi as ca
import numpy as np
import pytest

from workbench import ProblemError
from workbench.model.formulas.formula import parse
from workbench.model.formulas.functions import CASADI_FUNCTIONS, NUMPY_FUNCTIONS
from workbench.model.formulas.latex import latex
from workbench.model.formulas.syntax import written

VALUES = {"x": 0.7, "y": -1.3, "lambda": 2.0, "θ": 0.4}


def value(source):
    with np.errstate(all="ignore"):
        return float(parse(source).evaluate(VALUES, NUMPY_FUNCTIONS))


def symbolic_value(source):
    symbols = {name: ca.SX.sym("s") for name in VALUES}
    result = ca.SX(parse(source).evaluate(symbols, CASADI_FUNCTIONS))
    return float(ca.Function("f", list(symbols.values()), [result])(*VALUES.values()))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("1 - 2 - 3", -4),
        ("8/4/2*3", 3),
        ("2*-3 + +1", -5),
        ("lambda*θ", 0.8),
        ("0 < x < 0.5", 0),
        ("y < 0 <= x", 1),
        ("not x > 1 and y > 0 or x == 0.7", 1),
        ("(x > 0) - (y > 0)", 1),
        ("where(y > 0, log(y), 5)", 5),
        ("min(3, x, 1) + max(y, -2)", -0.6),
        ("atan2(1, -1)", 0.75 * math.pi),
        ("np.sin(np.pi/2) + ln(math.e) + numpy.arctan(0)", 2),
        ("−2×x² ÷ 7", -0.14),
        ("10⁻³·π", math.pi / 1000),
        ("x ≤ 1", 1),
        ("1_000 + .5e1 + pow(2, 3)", 1013),
        (-1e-7, -1e-7),
        (lambda x, lambda_: lambda_ * np.sin(x) ** 2, 2 * math.sin(0.7) ** 2),
        (lambda x, y: np.where((x > 0) & ~(y > 0), 1 - (x - y), 9), -1),
        (lambda x, y: np.float64(2) / (x * y) - (-x) ** 2, 2 / -0.91 - 0.49),
        (lambda x, y: np.clip(abs(y), 0, x) + np.maximum(x, 1), 1.7),
        (lambda x, y: np.array([1.0, 2.0]) @ np.array([x, y]), -1.9),
        (lambda x: (np.array([1.0, 2.0]) * x).sum() + (x * np.array([1, 1])).sum(), 3.5),
        (lambda x, k=3: k * 2**-x, 3 * 2**-0.7),
    ],
)
def test_value_on_numbers_and_symbols(source, expected):
    assert value(source) == pytest.approx(expected, rel=1e-14)
    assert symbolic_value(source) == pytest.approx(expected, rel=1e-14)


def test_plain_numbers_behave_as_arrays_do():
    assert value("1/0") == value("9^9^9^9") == math.inf
    assert math.isnan(value("y^0.5"))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("2x", r"write 2\*x"),
        ("(x)(y)", "operator is missing"),
        ("0,5", "decimals with a point"),
        ("x = 1", "Write =="),
        ("(x + 1", "never closed"),
        ("x + 1)", "no '\\(' before"),
        ("x +", "found the end"),
        ("", "empty"),
        ("x if y else 1", "where"),
        ("x.real", "found '.'"),
        ("__import__('os')", "Expected a number"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("x(1)", "without an argument"),
        ("lamda", "Did you mean 'lambda'"),
        ("e^x", r"exp\(1\)"),
        ("final(x)", "belongs in the terminal cost"),
        ("1e999", "too large"),
        (math.nan, "finite"),
        (True, "number or a formula"),
        (lambda x: x if x > 0 else 0, "np.where"),
        (lambda x: max(x, 0), "np.maximum"),
        (lambda x: math.sin(x), "np.sin"),
        (lambda x: np.floor(x), "np.floor"),
        (lambda x: [x, x], "one finite value"),
        (lambda x: x[0], "not subscriptable"),
        (lambda *x: 1, "name each"),
    ],
)
def test_refusal_names_the_cause(source, cause):
    with pytest.raises(ProblemError, match=cause):
        parse(source).check(VALUES)


def test_forms_receive_their_argument_unevaluated():
    forms = {"final": lambda formula: len(formula.names), "integral": lambda formula: 10}
    assert parse("final(a*b) + integral(c)").evaluate({}, NUMPY_FUNCTIONS, forms) == 12


def random_expression(rng, depth):
    """Text for which Python's own grammar gives the reference value."""
    if depth == 0:
        return rng.choice(["x", "y", "2.0", "0.5"])
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in "ab")
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/{}", "({} - {})", "-{}", "sin({})", "({})**2"]
    return rng.choice([*forms, "2.0**-({})"]).format(a, b)


def test_precedence_agrees_with_python_also_after_writing_and_tracing():
    rng, compared = random.Random(1), 0
    for _ in range(400):
        text = random_expression(rng, 5)
        function = eval(f"lambda x, y: {text}", {"sin": np.sin})
        try:
            expected = function(VALUES["x"], VALUES["y"])
            tree = parse(text).tree
        except (ArithmeticError, ProblemError):  # a division by zero, or too high a tower
            continue
        assert parse(written(tree)).tree == tree
        assert value(text) == pytest.approx(expected, rel=1e-12), text
        assert value(function) == pytest.approx(expected, rel=1e-12), text
        compared += 1
    assert compared > 350


def test_any_text_gives_a_formula_or_the_projects_error():
    pieces = [
        *[
            "x",
            "y",
            "2",
            ".",
            "e",
            "1e9",
            "(",
            ")",
            ",",
            "+",
            "-",
            "*",
            "/",
            "^",
            "<",
            "=",
            "!",
            "²",
            "½",
            "₁",
            "θ",
            "_",
            "'",
            "[",
            "\\",
            "$",
            "\x00",
            "٣",
        ],
        " ",
    ]
    pieces += ["sin(", "where(", "min(", "np.", " and ", " not ", "pi"]
    rng, accepted = random.Random(2), 0
    for _ in range(20_000):
        try:
            formula = parse("".join(rng.choices(pieces, k=rng.randint(1, 6))))
            formula.check(VALUES)
        except ProblemError:
            continue
        assert isinstance(value(formula), float) and latex(formula)
        accepted += 1
    assert accepted > 500
