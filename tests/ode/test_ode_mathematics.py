"""The pieces of the method against independent computations."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from closed_forms import CLOSED_FORMS

import workbench as wb
from workbench.ode import complementarity, guess, jumps, kkt, start
from workbench.ode.grid import Grid
from workbench.ode.instance import Instance
from workbench.ode.newton import NewtonSystem, Position, Residual
from workbench.ode.pointwise import bound, tabulate
from workbench.ode.program import program_of
from workbench.ode.transcription import Point, Transcription


def random_position(problem, intervals, seed=0):
    instance = Instance(problem.snapshot())
    first = start.first_position(
        instance, guess.plain_guess(instance, Grid.uniform(intervals)), 0.1
    )
    random, point = np.random.default_rng(seed), first.point
    w, eta = random.uniform(0.1, 2, (2, len(point.w)))
    return Position(first.nlp, Point(point.x, random.normal(size=len(point.lam)), w, eta))


def test_fischer_burmeister_keeps_its_digits_at_extreme_ratios():
    w = 10.0 ** np.arange(-14, 5)
    assert np.abs(complementarity.psi(w, 1e-10 / w, 1e-10) / np.minimum(w, 1e-10 / w)).max() < 1e-14
    # On the curve, ∂ψ/∂w over ∂ψ/∂η is η/w.
    by_w, by_eta, _ = complementarity.slopes(w, 1e-10 / w, 1e-10)
    np.testing.assert_allclose(by_w / by_eta, 1e-10 / w**2, rtol=1e-13)


@pytest.mark.parametrize(
    "name", ["goddard", "windshear", "orbit_raising", "hanging_chain", "least_fuel"]
)
@pytest.mark.parametrize("intervals", [4, 90])  # CasADi's interpreter, and the NumPy tape
def test_newton_direction_is_the_derivative_of_the_residual(name, intervals):
    problem = CLOSED_FORMS[name][0]() if name in CLOSED_FORMS else wb.example(name)
    position, mu, step = random_position(problem, intervals), 0.1, 1e-6
    system, residual = NewtonSystem.smoothed(position, mu), position.smoothed_residual(mu)
    system.factor()
    direction = system.solve(residual)
    step /= max(1.0, np.abs(direction.x).max())
    ahead, behind = (position.moved(direction, s).smoothed_residual(mu) for s in (step, -step))
    for block, after, before in zip(residual, ahead, behind):
        scale = np.abs(block).max(initial=0.0) + 1e-9 / step
        np.testing.assert_allclose((after - before) / (2 * step), -block, atol=1e-4 * scale)


@pytest.mark.parametrize("seed", range(6))
def test_inertia_matches_the_eigenvalues_on_the_null_space(seed):
    position = random_position(wb.example("orbit_raising"), 5, seed)
    nlp, point = position.nlp, position.point
    system = NewtonSystem.barrier(position)
    system.factor()
    size = len(point.x)
    half = sp.coo_matrix(
        (nlp.hessian(point, point.eta / point.w), nlp.layout.hessian_entries), (size, size)
    ).toarray()
    jacobian = sp.coo_matrix((nlp.jacobian(position.at), nlp.layout.jacobian_entries)).toarray()
    kernel = np.linalg.svd(jacobian)[2][len(jacobian) :]
    eigenvalues = np.linalg.eigvalsh(kernel @ (half + half.T - np.diag(np.diag(half))) @ kernel.T)
    assert system.negative == (eigenvalues < 0).sum() > 0


def test_linear_solves_stay_exact_on_a_fine_mesh_with_a_stiff_barrier():
    solution = wb.CentralPath(intervals=1600, adaptive=False, tol=1e-9).solve(
        wb.example("bryson_denham")
    )
    assert solution.success
    position = solution.position()
    system, point = NewtonSystem.barrier(position), position.point
    assert system.factor()
    wanted = np.cos(np.arange(len(point.lam)) / len(point.lam))
    direction = system.solve(Residual(0 * point.x, wanted, 0 * point.w, 0 * point.w))
    np.testing.assert_allclose(position.at.c - position.moved(direction).at.c, wanted, atol=1e-5)


def test_factorization_fill_is_linear_in_the_mesh():
    def fill(intervals):
        layout = random_position(wb.example("goddard"), intervals).nlp.layout
        return layout.new_pattern().solver.factors()[0].nnz / intervals

    assert fill(1600) < 1.1 * fill(100)


def test_runs_that_share_a_layout_do_not_disturb_each_other():
    solver = wb.CentralPath(intervals=17, adaptive=False)
    problems = [
        wb.example("bryson_denham").snapshot().with_constants(l=wall) for wall in (0.1, 0.2)
    ]
    alone = [solver.solve(problem).objective for problem in problems]
    runs = [solver.iterate(problem) for problem in problems]
    for _ in zip(*runs):
        pass
    assert [run.finish().objective for run in runs] == alone


def test_systems_that_share_a_pattern_each_solve_with_their_own_matrix():
    first = random_position(wb.example("goddard"), 7)
    nlp, system = first.nlp, NewtonSystem.barrier(first)
    system.factor()
    residual = first.barrier_residual(0.1)
    alone, negative = system.solve(residual), system.negative
    other = Transcription(nlp.instance, nlp.grid, nlp.scaling, sibling=nlp)
    assert NewtonSystem.barrier(Position(other, first.point)).factor(shift=1e6)
    assert other.saddle_point._pattern is nlp.saddle_point._pattern
    np.testing.assert_allclose(system.solve(residual).x, alone.x, rtol=1e-6, atol=1e-9)
    assert not system.is_convex() and system.negative == negative


@pytest.mark.parametrize("bits", [12, 60])  # with and without room for each key's place
def test_distinct_keys_are_numpys(bits):
    keys = np.random.default_rng(0).integers(0, 2**bits, 300).repeat(3)[::-1]
    for own, numpys in zip(kkt._distinct(keys, bits), np.unique(keys, return_inverse=True)):
        np.testing.assert_array_equal(own, numpys)


def test_a_diagonal_hessian_counts_as_convex_only_by_its_signs():
    position = random_position(wb.example("hypersensitive"), 5)
    assert position.nlp.layout.separable
    verdicts = set()
    for factor in (0.0, 1e3):
        point = replace(position.point, lam=factor * position.point.lam)
        system = NewtonSystem.barrier(Position(position.nlp, point)).rough(0.1)
        verdicts.add(system.factor())
        assert system.negative == position.nlp.saddle_point.negative()
    assert verdicts == {True, False}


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


def test_radau_objective_converges_with_order_five_and_the_estimate_follows():
    problem, exact = wb.example("hager_lq"), (np.e**3 - 1) / (np.e**3 + 2)
    meshes = [4, 8, 16]
    solutions = [
        wb.CentralPath(intervals=n, adaptive=False, tol=1e-11).solve(problem) for n in meshes
    ]
    errors = np.array([abs(solution.objective / exact - 1) for solution in solutions])
    assert np.polyfit(np.log(meshes), np.log(errors), 1)[0] == pytest.approx(-5, abs=0.2)
    ratios = [solution.error_estimate for solution in solutions] / errors
    assert (ratios > 0.95).all() and (ratios < 3).all()
