"""The optimality system against independent computations."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from closed_forms import CLOSED_FORMS
from positions import random_position

import workbench as wb
from workbench.ode.newton import complementarity
from workbench.ode.newton.system import NewtonSystem, Position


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
