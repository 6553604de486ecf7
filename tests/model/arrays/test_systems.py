"""Equations from SymPy and python-control."""

import control
import numpy as np
import pytest
import sympy as sp
from sympy.physics import mechanics

import workbench as wb

q1, q2, w1, w2, torque = mechanics.dynamicsymbols("q1 q2 w1 w2 torque")
m, g = sp.symbols("m g")
BY_HAND = {
    "d": "q1 - q2",
    "f1": "torque - m*w2^2*sin(d) - (1 + m)*g*sin(q1)",
    "f2": "m*w1^2*sin(d) - m*g*sin(q2)",
    "det": "m*(1 + m*sin(d)^2)",
}


def pendulum(speeds=("w1", "w2"), **sections):
    states = {q1: {"initial": 0.4}, q2: {"initial": -0.2}} | {w: {"initial": 0} for w in speeds}
    return wb.ODEProblem(
        constants={m: sp.Rational(1, 2), g: 9.81},
        time={"end": 2},
        states=states,
        controls={torque: {"min": -2, "max": 2}},
        objective={"running": torque**2 + 20 * (q1**2 + q2**2)},
        **sections,
    )


def bobs(first, second):
    """With these rates of the two angles."""
    ground, pivot = mechanics.ReferenceFrame("N"), mechanics.Point("O")
    pivot.set_vel(ground, 0)
    point, bodies, loads = pivot, [], []
    for angle, rate, mass in ((q1, first, 1), (q2, second, m)):
        frame = ground.orientnew(f"F{angle}", "Axis", (angle, ground.z))
        frame.set_ang_vel(ground, rate * ground.z)
        point, above = point.locatenew("P", -frame.y), point
        point.v2pt_theory(above, ground, frame)
        bodies.append(mechanics.Particle("bob", point, mass))
        loads += [(point, -mass * g * ground.y), (frame, torque * ground.z * int(angle == q1))]
    return ground, bodies, loads


def kane():
    ground, bodies, loads = bobs(w1, w2)
    method = mechanics.KanesMethod(ground, [q1, q2], [w1, w2], [q1.diff() - w1, q2.diff() - w2])
    method.kanes_equations(bodies, loads)
    return method


def lagrange():
    ground, bodies, loads = bobs(q1.diff(), q2.diff())
    energy = mechanics.Lagrangian(ground, *bodies)
    method = mechanics.LagrangesMethod(energy, [q1, q2], forcelist=loads, frame=ground)
    method.form_lagranges_equations()
    return pendulum((q1.diff(), q2.diff()), dynamics=method)


def with_matrices():
    method = kane()
    definitions = {
        "a": sp.Matrix([w1, w2]),
        "M": method.mass_matrix,
        "f": method.forcing,
        "r": "solve(M, f)",
    }
    return pendulum(definitions=definitions, dynamics={q1: "a[0]", q2: w2, w1: "r[0]", w2: "r[1]"})


WAYS = {
    "Kane": lambda: pendulum(dynamics=kane()),
    "Lagrange": lagrange,
    "matrices": with_matrices,
    "inverted": lambda: pendulum(
        dynamics=dict(zip((q1, q2, w1, w2), kane().rhs().expand(trig=True)))
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_double_pendulum_from_sympy_equals_the_one_typed_by_hand(way):
    rates = {"w1": "m*(f1 - cos(d)*f2)/det", "w2": "((1 + m)*f2 - m*cos(d)*f1)/det"}
    typed = wb.solve(
        pendulum(definitions=BY_HAND, dynamics={"q1": "w1", "q2": "w2"} | rates), tol=1e-8
    )
    solution, t = wb.solve(wb.loads(WAYS[way]().to_toml()), tol=1e-8), np.linspace(0, 2, 9)
    assert solution.success and solution.objective == pytest.approx(typed.objective, rel=2e-8)
    assert solution["q2"](t) == pytest.approx(typed["q2"](t), abs=1e-5)
    assert not [name for name in solution.to_frame() if "·" in name]


x, t = sp.symbols("x t")


@pytest.mark.parametrize(
    "expression",
    [
        sp.E**x + sp.pi / 3 - sp.Float(0.1) * x ** sp.Rational(-3, 2),
        sp.Max(x, t, 0.3) * sp.Abs(x - 2) + sp.cot(x) ** 2 / sp.atan2(x, 2),
        sp.Piecewise((x, (t < 0.2) & (x > 0)), (2, sp.Eq(t, 7) | ~(t < 0.4)), (3, True)),
    ],
)
def test_expressions_keep_their_values(expression):
    problem = wb.ODEProblem(
        time={"end": 1},
        states={x: {"initial": 1}},
        definitions={"f": expression},
        dynamics={x: sp.Integer(1)},
        objective={"running": x},
        constraints={"path": [x <= 5]},
    )
    times = [0.1, 0.3, 0.5]
    expected = [float(expression.subs({x: 1 + s, t: s})) for s in times]
    assert wb.solve(problem)["f"](times) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (sp.Symbol("a + b"), "needs a plain name"),
        (q1.diff().diff(), "Only a first derivative"),
        (sp.I * q1, "real and finite"),
        (sp.erf(q1), "Unknown function 'erf'"),
        (sp.Piecewise((1, q1 > 0)), "must end with"),
    ],
)
def test_what_no_formula_can_hold_is_refused(expression, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        pendulum(dynamics={q1: expression, q2: 0, w1: 0, w2: 0})
    assert caught.value.place == "dynamics.q1"


PLANT = control.ss([[0, 1], [-1, -0.2]], [[0], [1]], [[1, 0]], [[0]])


@pytest.mark.parametrize(
    "states",
    [{"x": {"size": 2, "initial": [1, 0]}}, {"place": {"initial": 1}, "speed": {"initial": 0}}],
)
def test_a_state_space_system_on_a_long_horizon_costs_what_its_regulator_does(states):
    problem = wb.ODEProblem(
        time={"end": 30},
        states=states,
        controls={"u": {}},
        dynamics=PLANT,
        objective={"running": "y^2 + u^2"},
    )
    cost = control.lqr(PLANT, PLANT.C.T @ PLANT.C, 1)[1][0, 0]
    assert wb.solve(wb.loads(problem.to_toml())).objective == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (PLANT, "needs 2 states, but the problem has 4"),
        (PLANT.sample(0.1), "discrete time"),
        (control.tf(PLANT), "Convert it with control.ss"),
    ],
)
def test_systems_that_do_not_fit_are_refused(system, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        pendulum(dynamics=system)
