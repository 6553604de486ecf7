"""What the semismooth Newton view computes for one setting of its controls."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from workbench.elliptic.discretisation.meshing import Resolution, size
from workbench.elliptic.iterate import EllipticIterate
from workbench.elliptic.semismooth import SemismoothNewton
from workbench.elliptic.solution import EllipticSolution
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.model.formulas.formula import parse
from workbench.plots.elliptic.canvas import Canvas
from workbench.plots.elliptic.steps import Progress
from workbench.studies.elliptic_tables import distance

# A server is shared, so a page gets smaller meshes than a script does.
_VALUES, _FACTORIZED = 600_000, {2: 110_000, 3: 16_000}
_STATE_BOUNDED = {True: 34_000, False: 17_000}  # values: of a steady plane problem, and of others
_SIDE_SECONDS = 5  # for each of the two runs that accompany the one on show


def progress(
    problem: EllipticSnapshot, solver: SemismoothNewton, height: float
) -> Generator[Progress, None, EllipticSolution]:
    """The run step by step, thinned for display, and then a projected gradient run beside it."""
    resolution = Resolution.of(solver.settings())
    values, unknowns = size(problem, resolution)
    flat = problem.domain.dimension == 2 and not problem.time
    most = _STATE_BOUNDED[flat] if problem.state_bounds else _VALUES
    if values > most or unknowns > _FACTORIZED[problem.domain.dimension]:
        raise ProblemError("This mesh is too large for the page. Solve it from a script.", "mesh")
    error = _error_measure(problem, solver)
    state = kept = Progress(Canvas(problem, resolution, height))
    active = None
    for iterate in (run := solver.iterate(problem)):
        state = replace(kept.plus(iterate, active), errors=(*kept.errors, error(iterate)))
        # With a given σ, a step that is still on its way to the path yields to the next.
        is_passing = solver.sigma and not (iterate.on_path or problem.operator.nonlinear)
        kept, active = kept if is_passing else state, iterate.active
        yield state
    solution = run.finish()
    if not (problem.state_bounds or problem.operator.nonlinear):
        slow = SemismoothNewton(**solver.settings())
        steps = max(solution.iterations, 15)
        slow.param.update(algorithm="gradient", max_steps=steps, max_seconds=_SIDE_SECONDS)
        yield replace(state, gradient_errors=tuple(map(error, slow.iterate(problem))))
    return solution


def _error_measure(
    problem: EllipticSnapshot, solver: SemismoothNewton
) -> Callable[[EllipticIterate], float]:
    """Of p, against a tight solve. The central path has other plots, and needs none."""
    if problem.state_bounds:
        return lambda _: np.nan
    tol = 1e-11 if problem.operator.nonlinear else 1e-13  # N′ is a difference
    exact = SemismoothNewton(mesh=solver.mesh, tol=tol, max_seconds=_SIDE_SECONDS).solve(problem)
    weights = exact.mesh.weights
    scale = float(np.sqrt(np.sum(exact.last.p**2 * weights))) or 1.0
    if exact.last.residual >= 1e-9:
        return lambda _: np.nan
    return lambda iterate: distance(iterate, exact.last, "p", weights) / scale


def is_shapeable(problem: EllipticSnapshot) -> bool:
    return problem.components == 2 and not (problem.box or problem.sparse)


def reshaped(
    problem: EllipticSnapshot, stretch: Sequence[float], turn: float, shift: Sequence[float]
) -> EllipticSnapshot:
    """The problem with its ellipse stretched along its axes, turned (degrees) and moved."""
    if not is_shapeable(problem) or [*stretch, turn, *shift] == [1, 1, 0, 0, 0]:
        return problem
    matrix, offset = problem.ellipsoid()
    _, sigma, axes = np.linalg.svd(matrix)
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    centre = np.linalg.solve(matrix, offset) + shift
    matrix = np.diag(sigma / stretch) @ axes @ np.array([[cos, sin], [-sin, cos]])
    rows = tuple(tuple(map(parse, row)) for row in matrix.tolist())
    return replace(
        problem, unit_ball=False, B=rows, b=tuple(map(parse, (matrix @ centre).tolist()))
    )
