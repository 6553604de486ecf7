"""Formulas at many points at once."""

import casadi as ca
import numpy as np
import pytest

from workbench.model.data.tables import Surface, Table
from workbench.ode.formulas import jumps
from workbench.ode.formulas.pointwise import bound, tabulate
from workbench.ode.formulas.program import program_of


def test_tape_agrees_with_casadi_on_every_operation():
    z, tau, c = ca.SX.sym("z", 2), ca.SX.sym("tau"), ca.SX.sym("c", 2)
    a, b = z[0], z[1]
    unary = [
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
        "exp",
        "log",
        "sqrt",
        "fabs",
    ]
    rows = ca.vertcat(
        *(getattr(ca, name)(a * b) for name in unary),
        ca.acosh(1 + a), ca.atan2(a, b), a**b, a**2.5, 1 / a, ca.fmin(a, b),
        ca.fmax(a, c[0] * c[1]),
        ca.if_else(ca.logic_and(a < b, ca.logic_not(tau <= 0.5)), ca.log(b - a), c[1]),
        ca.logic_or(a == b, a != tau), a, a, c[0] + c[1], 3,
        ca.if_else(c[0] < c[1], ca.log(-a), b), ca.if_else(c[1] < c[0], c[0], ca.log(-c[1])),
    )  # fmt: skip
    function = ca.Function("f", [z, tau, c], [rows, ca.densify(ca.jacobian(rows, z))])
    assert program_of(function, 0)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (5000, 3))
    many = tabulate(function, points[:, :2], points[:, 2], np.array([0.7, 0.6]))
    for rows in (slice(50), slice(-50, None)):
        few = tabulate(function, points[rows, :2], points[rows, 2], np.array([0.7, 0.6]))
        for by_tape, by_casadi in zip(many, few):
            np.testing.assert_allclose(by_tape[rows], by_casadi, rtol=1e-12)


@pytest.mark.parametrize("count", [70, 2500])  # one chunk of points, and several
def test_late_outputs_follow_their_own_inputs_and_tapes_do_not_share_a_table(count):
    z, weight, c = ca.SX.sym("z"), ca.SX.sym("weight"), ca.SX.sym("c")
    shared = ca.exp(c * z)
    function = ca.Function("f", [z, weight, c], [shared + 1, weight * shared])
    tapes = []
    for constant in (2.0, -1.0):
        points, weights, early, late = np.random.default_rng(0).random((4, count, 1))
        tape = bound(function, count, [points, weights, np.array([constant])], [early, late], 1)
        tape.run()
        tapes.append((tape, np.exp(constant * points), weights, early, late))
    for tape, exact, weights, early, late in tapes:
        weights *= 3
        tape.finish()
        np.testing.assert_allclose([early, late], [exact + 1, weights * exact], rtol=1e-14)


def test_zeros_of_smooth_flat_and_jumping_switches_are_found_to_rounding():
    def switches(tau):
        return np.column_stack([np.cos(5 * tau), (tau - 0.3) ** 3, np.where(tau < 0.7, -1e-9, 5)])

    places, columns = jumps._zeros(switches, np.linspace(0, 1, 8))
    np.testing.assert_array_equal(columns, [0, 1, 2, 0])
    np.testing.assert_allclose(places, [np.pi / 10, 0.3, 0.7, 3 * np.pi / 10], rtol=0, atol=4e-16)


def test_tables_and_their_derivatives_are_the_same_on_the_tape():
    x, y = (0.0, 0.2, 0.5, 1.0), (1.0, 3.0, 2.0, 5.0)
    surface = Surface("s", x, x, tuple(map(tuple, np.outer(y, x) ** 2)))
    z, tau = ca.SX.sym("z", 2), ca.SX.sym("tau")
    curve, steps = Table("f", x, y), Table("g", x, y, kind="step")
    value = curve.symbolic(z[0]) * surface.symbolic(z[0], z[1]) + steps.symbolic(tau)
    curvature, slope = ca.hessian(value, z)
    function = ca.Function("f", [z, tau, ca.SX.sym("c", 0)], [value, slope, curvature])
    points = np.vstack([np.random.default_rng(0).uniform(-0.5, 1.5, (99, 3)), [0.2, 0.5, 1]])
    assert program_of(function, 0)
    many = tabulate(function, points[:, :2], points[:, 2], np.empty(0))
    for by_tape, by_casadi in zip(many, function.map(100)(points[:, :2].T, points[:, 2], [])):
        np.testing.assert_allclose(by_tape.ravel(), by_casadi.full().ravel("F"), atol=1e-11)
