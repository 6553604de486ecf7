"""What the semismooth Newton view computes for one setting of its controls."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from workbench.elliptic.discretisation.meshing import size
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
_SIDE_SECONDS = 5  # for each of the two runs that accompany the one on show


def progress(
    problem: EllipticSnapshot, solver: SemismoothNewton, height: float
) -> Generator[Progress, None, EllipticSolution]:
    """The run step by step, thinned for display, and then a projected gradient run beside it."""
    values, unknowns = size(problem, solver.mesh)
    if values > _VALUES or unknowns > _FACTORIZED[problem.domain.dimension]:
        raise ProblemError("This mesh is too large for the page. Solve it from a script.", "mesh")
    exact = SemismoothNewton(mesh=solver.mesh, tol=1e-13, max_seconds=_SIDE_SECONDS).solve(problem)
    weights = exact.mesh.weights
    scale = float(np.sqrt(np.sum(exact.last.p**2 * weights))) or 1.0

    def error(iterate: EllipticIterate) -> float:
        trusted = exact.last.residual < 1e-9
        return distance(iterate, exact.last, "p", weights) / scale if trusted else np.nan

    state, active = Progress(Canvas(problem, exact.mesh, height)), None
    for iterate in (run := solver.iterate(problem)):
        frame, active = state.canvas.frame(iterate, active), iterate.active
        state = replace(
            state, frames=(*state.frames, frame), errors=(*state.errors, error(iterate))
        )
        yield state
    solution = run.finish()
    slow = SemismoothNewton(**solver.settings())
    steps = max(solution.iterations, 15)
    slow.param.update(algorithm="gradient", max_steps=steps, max_seconds=_SIDE_SECONDS)
    yield replace(state, gradient_errors=tuple(map(error, slow.iterate(problem))))
    return solution


def reshaped(
    problem: EllipticSnapshot, stretch: Sequence[float], turn: float, shift: Sequence[float]
) -> EllipticSnapshot:
    """The problem with its ellipse stretched along its axes, turned (degrees) and moved."""
    if problem.components != 2 or [*stretch, turn, *shift] == [1, 1, 0, 0, 0]:
        return problem
    matrix, offset = problem.ellipsoid()
    _, sigma, axes = np.linalg.svd(matrix)
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    centre = np.linalg.solve(matrix, offset) + shift
    matrix = np.diag(sigma / stretch) @ axes @ np.array([[cos, sin], [-sin, cos]])
    rows = tuple(tuple(map(parse, row)) for row in matrix.tolist())
    return replace(problem, B=rows, b=tuple(map(parse, (matrix @ centre).tolist())))
