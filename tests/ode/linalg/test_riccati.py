"""The Riccati sweep against dense linear algebra, and against the sparse factorization."""

import numpy as np
import pytest
from closed_forms import BOX, CLOSED_FORMS, problem

import workbench as wb
from workbench.ode.collocation import transcription
from workbench.ode.collocation.layout import is_dense
from workbench.ode.formulas import guess
from workbench.ode.formulas.equations import equations_of
from workbench.ode.formulas.instance import Instance
from workbench.ode.grid import Grid
from workbench.ode.linalg import sparse_ldl
from workbench.ode.linalg.riccati_solver import RiccatiSaddlePoint
from workbench.ode.start import attempts
from workbench.ode.start.probing import guessed_sizes

# A free time, a maximum, linked ends, a pointwise equality, no control, and a free start.
KINDS = "goddard windshear periodic_tracking shared_load design_without_control free_initial_state"


def random_system(described, intervals, scheme="radau"):
    """A transcription, entries for its matrix, and the matrix as a dense array."""
    instance, random = Instance(described.snapshot()), np.random.default_rng(intervals)
    plain = guess.plain_guess(instance, Grid.uniform(intervals, scheme))
    position = attempts.first_position(instance, plain, 0.1)
    nlp, primal = position.nlp, len(position.point.x)
    hessian = random.normal(size=len(nlp.layout.hessian_entries[0]))
    jacobian, (rows, columns) = nlp.jacobian(position.at), nlp.layout.jacobian_entries
    half = np.zeros((primal + len(position.at.c),) * 2)
    np.add.at(half, nlp.layout.hessian_entries, hessian)
    np.add.at(half, (primal + rows, columns), jacobian)
    return nlp, hessian, jacobian, half + half.T - np.diag(half.diagonal())


def never():
    raise AssertionError("the sweep needed the sparse factorization")


@pytest.mark.parametrize("name", KINDS.split())
@pytest.mark.parametrize(("intervals", "scheme"), [(2, "radau"), (5, "radau"), (7, "euler")])
def test_sweep_gives_the_solution_and_inertia_of_the_dense_matrix(name, intervals, scheme):
    described = CLOSED_FORMS[name][0]() if name in CLOSED_FORMS else wb.example(name)
    nlp, hessian, jacobian, matrix = random_system(described, intervals, scheme)
    system = RiccatiSaddlePoint(nlp.layout.interval_blocks, nlp.x_weights, nlp.c_weights, never)
    primal, right = len(nlp.x_weights), np.cos(np.arange(len(matrix)))
    weights = np.append(nlp.x_weights, nlp.c_weights)
    for shift in (0.0, 100.0):
        matrix[range(primal), range(primal)] += shift * nlp.x_weights
        system.factor(hessian, jacobian, shift)
        assert system.negative() == primal - np.count_nonzero(np.linalg.eigvalsh(matrix) > 0)
        rest = right - matrix @ np.concatenate(system.solve(right[:primal], right[primal:]))
        assert rest**2 @ (1 / weights) <= sparse_ldl.EXACT**2 * right**2 @ (1 / weights)


def heated_rod(cells):
    T = ["u", *(f"T{i}" for i in range(cells)), f"T{cells - 1}"]
    return wb.ODEProblem(
        time={"end": 2},
        states={name: {"initial": 0, "max": 0.9} for name in T[1:-1]},
        controls={"u": {"min": 0, "max": 1.5}},
        dynamics={
            b: f"{cells**2 / 10}*({a} - 2*{b} + {c}) - {b}^3" for a, b, c in zip(T, T[1:], T[2:])
        },
        objective={"running": " + ".join(["0.02*u^2", *(f"({name} - 0.5)^2" for name in T[1:-1])])},
    )


def test_a_chain_of_states_is_swept_as_a_band():
    nlp, hessian, jacobian, matrix = random_system(heated_rod(30), 3)
    system = RiccatiSaddlePoint(nlp.layout.interval_blocks, nlp.x_weights, nlp.c_weights, never)
    primal, right = len(nlp.x_weights), np.cos(np.arange(len(matrix)))
    system.factor(hessian, jacobian)
    assert nlp.layout.interval_blocks.band <= 6
    assert system.negative() == primal - np.count_nonzero(np.linalg.eigvalsh(matrix) > 0)
    found = np.concatenate(system.solve(right[:primal], right[primal:]))
    assert matrix @ found == pytest.approx(right, abs=1e-6)


def test_every_cell_of_a_rod_gets_a_sound_size_and_no_remedy_is_needed():
    instance = Instance(heated_rod(100).snapshot())
    sizes = guessed_sizes(instance, guess.plain_guess(instance, instance.grid(25)))
    assert 0.05 < sizes.min() < sizes.max() < 2
    assert is_dense(instance.equations, "radau")
    solution = wb.solve(heated_rod(25))
    assert solution.success and solution.iterations < 50 and not solution.remedies


@pytest.mark.parametrize("first_question", ["inertia", "solution"])
def test_sparse_factors_take_over_where_the_sweep_fails(first_question):
    # At the pole of Radau's stability function, the defects do not determine the states.
    pole = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
    resonant = problem(4, {"x": (1, None, f"{pole!r}*x + u")}, {"u": {}}, "u^2")
    nlp, hessian, jacobian, matrix = random_system(resonant, 4)
    asked, weights, primal = [], (nlp.x_weights, nlp.c_weights), len(nlp.x_weights)
    system = RiccatiSaddlePoint(
        nlp.layout.interval_blocks, *weights, lambda: asked.append(True) or nlp.saddle_point
    )
    system.factor(hessian, jacobian + np.cos(np.arange(len(jacobian))), shift=100.0)
    system.solve(*weights)
    assert not asked
    system.factor(hessian, jacobian)
    if first_question == "inertia":
        assert system.negative() == primal - np.count_nonzero(np.linalg.eigvalsh(matrix) > 0)
        assert asked
    answer = np.concatenate(system.solve(*weights))
    np.testing.assert_allclose(matrix @ answer, np.concatenate(weights), atol=1e-7)
    assert asked


def rod(cells, coupling=1, **limits):
    """Heat in a rod that is steered at one end."""
    heat = ["u", *(f"x{i}" for i in range(cells)), "0"]
    flows = [f"{left} + {right}" if coupling else "u" for left, right in zip(heat, heat[2:])]
    states = {
        f"x{i}": (f"sin({3 * i / cells})", None, f"30*({flow} - 2*x{i}) - x{i}^3", limits)
        for i, flow in enumerate(flows)
    }
    return problem(1, states, {"u": BOX}, " + ".join(f"{name}^2" for name in heat[:-1]))


def test_only_many_coupled_states_are_swept():
    def swept(described):
        return is_dense(equations_of(described.snapshot()), "radau")

    assert swept(rod(30))
    assert not swept(rod(30, coupling=0))
    assert not swept(rod(6))


@pytest.mark.parametrize("limits", [{}, {"min": -0.02}])
def test_a_swept_solve_takes_the_steps_of_a_sparse_one(limits, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sparse_ldl.SaddlePoint, "factor", lambda *arguments: never())
        swept = wb.solve(rod(30, **limits), tol=1e-5)
    monkeypatch.setattr(transcription, "is_dense", lambda *arguments: False)
    sparse = wb.solve(rod(30, **limits), tol=1e-5)
    assert swept.success and swept.iterations == sparse.iterations
    assert swept.objective == pytest.approx(sparse.objective, rel=1e-10)


def test_soft_constraints_of_a_swept_problem_prove_it_infeasible():
    assert wb.solve(rod(30, final=5), intervals=5).status == "infeasible"
