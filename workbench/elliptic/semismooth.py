"""The solver for elliptic problems: its settings, its starts and its outer loop."""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import param

from workbench.elliptic import globalised, gradient, paper
from workbench.elliptic.discretisation.discrete import Discrete, Point, Stop
from workbench.elliptic.discretisation.meshing import default_mesh
from workbench.elliptic.iterate import EllipticIterate
from workbench.elliptic.solution import EllipticSolution
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.solving import Run, Solver
from workbench.status import Status

_ALGORITHMS = {
    "globalised": globalised.steps,
    "plain": paper.steps,
    "continuation": paper.steps,
    "gradient": gradient.steps,
}
_PATIENCE = 8  # steps without a better residual, once it is small enough to blame rounding
_ROUNDING_BELOW = 1e-6
_PECLET = 2.0  # beyond it, Galerkin's oscillations spread from the layers into the domain


class _Cells(param.Integer):
    """Also takes 32.0, as a range of numbers gives it."""

    def __set__(self, solver: Any, value: Any) -> None:
        whole = isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
        super().__set__(solver, int(value) if whole else value)


class SemismoothNewton(Solver):
    """Semismooth Newton for elliptic systems with norm-constrained controls (Kunisch and Lu)."""

    method = "semismooth"

    mesh = _Cells(
        default=None,
        bounds=(2, 100_000),
        doc="Cells along a side, or across the disk. None suits the problem. Not for mesh files.",
    )
    refine = param.Integer(default=0, bounds=(0, 10), doc="How often every cell is halved.")
    tol = param.Number(
        default=1e-8, bounds=(1e-20, 1), doc="Largest residual, √(2·gap) over the target's norm."
    )
    algorithm: Any = param.Selector(
        objects=list(_ALGORITHMS),
        doc="globalised converges from any start. plain and continuation are the paper's "
        "Algorithms 1 and 2. gradient is the projected gradient method, for comparison.",
    )
    alpha_start = param.Number(default=0.1, bounds=(1e-12, 1e6), doc="Continuation's first α.")
    rho = param.Number(default=0.1, bounds=(1e-6, 0.99), doc="Continuation's factor in α ← ρα.")
    start_size = param.Number(
        default=0.0,
        bounds=(0, 1e6),
        doc="The first p is this times α times random numbers in [0, 1).",
    )
    seed = param.Integer(default=0, bounds=(0, None), doc="Of the random start.")
    max_steps = param.Integer(default=200, bounds=(0, 100_000), doc="Limit on all steps together.")

    def iterate(
        self, problem: Any, start: EllipticSolution | None = None
    ) -> Run[EllipticIterate, EllipticSolution]:
        """Yield the start and then each step. `start` is a solution on any mesh."""
        began = time.perf_counter()
        snapshot = problem.snapshot()
        if not isinstance(snapshot, EllipticSnapshot):
            raise ProblemError("SemismoothNewton solves elliptic problems. Use CentralPath.")
        settings = self.settings() | {"mesh": self.mesh or default_mesh(snapshot)}
        for name, value in settings.items():
            if isinstance(value, float) and math.isnan(value):
                raise ProblemError("Expected a number, not nan.", name)
        discrete = Discrete(snapshot, settings["mesh"], self.refine)
        stages = [discrete.with_alpha(alpha) for alpha in _alphas(snapshot.alpha, settings)]
        first = _warm(stages[0], start) if start is not None else _cold(stages[0], settings)
        return Run(_run(snapshot, settings, stages, first, time.perf_counter() - began))


def _alphas(final: float, settings: Mapping[str, Any]) -> Iterator[float]:
    alpha = settings["alpha_start"] if settings["algorithm"] == "continuation" else final
    while alpha > final * (1 + 1e-9):
        yield alpha
        alpha *= settings["rho"]
    yield final


def _cold(problem: Discrete, settings: Mapping[str, Any]) -> Point:
    z, size = np.zeros_like(problem.goal), settings["start_size"] * problem.alpha
    if not size:
        return problem.point(z, np.zeros_like(problem.target))
    random = np.random.default_rng(settings["seed"])
    guess = problem.guess(size * random.random(problem.target.shape), z)
    if _ALGORITHMS[settings["algorithm"]] is not paper.steps:
        return guess
    beta = np.maximum(size * random.random(len(problem.mesh.weights)), problem.alpha)
    return replace(guess, own_beta=beta)


def _warm(problem: Discrete, start: EllipticSolution) -> Point:
    shape = len(problem.target), len(problem.mesh.nodes)
    if not isinstance(start, EllipticSolution) or shape != (len(start.last.p), len(start.nodes)):
        raise ProblemError(
            f"Expected an elliptic solution with {shape[0]} components in {shape[1]} dimensions.",
            "start",
        )
    p, y = start.last.p, start.last.y
    if not np.array_equal(start.nodes, problem.mesh.nodes):
        matrix, _ = start.mesh.sampler(problem.mesh.nodes)
        p, y = (np.ascontiguousarray((matrix @ field.T).T) for field in (p, y))
    return problem.guess(p, problem.goal - problem.space.coordinates(y))


def _stage(problem: Discrete, point: Point, settings: Mapping[str, Any]) -> Iterator[Point]:
    """The steps at one value of α, until the residual meets the tolerance."""
    tol = settings["tol"]
    if not point.guessed and problem.residual(point) <= tol:
        return
    best, waited = math.inf, 0
    for new in _ALGORITHMS[settings["algorithm"]](problem, point, tol):
        residual = problem.residual(new)
        if not math.isfinite(residual):
            raise Stop(Status.DIVERGED, "The numbers overflow. Rescale the problem, or raise α.")
        if residual <= tol:
            yield replace(new, own_beta=None, own_y=None)
            return
        yield new
        best, waited = min(best, residual), 0 if residual < best else waited + 1
        if waited >= _PATIENCE and residual < _ROUNDING_BELOW:
            raise Stop(
                Status.STALLED,
                f"Rounding errors keep the residual near {best:.0e}. Loosen the tolerance.",
            )


def _run(
    snapshot: EllipticSnapshot,
    settings: Mapping[str, Any],
    stages: list[Discrete],
    point: Point,
    seconds: float,
) -> Generator[EllipticIterate, None, EllipticSolution]:
    last = _iterate(stages[0], point, None)
    history = [last.figures()]
    status, message = Status.SOLVED, Status.SOLVED.advice
    yield last
    try:
        for problem in stages:
            first = point
            if point.alpha != problem.alpha:
                beta = np.maximum(point.beta, problem.alpha)
                first = replace(problem.point(point.z, point.p), own_beta=beta, guessed=True)
            points = _stage(problem, first, settings)
            while True:
                # The clock stops while the caller holds an iterate.
                resumed = time.perf_counter()
                problem.deadline = resumed + settings["max_seconds"] - seconds
                done = last.alpha == problem.alpha and last.residual <= settings["tol"]
                if last.step >= settings["max_steps"] and not (done and not point.guessed):
                    raise Stop(Status.STEP_LIMIT, _out_of_steps(settings))
                try:
                    if (new := next(points, None)) is None:
                        break
                    point, last = new, _iterate(problem, new, last)
                finally:
                    seconds += time.perf_counter() - resumed
                history.append(last.figures())
                yield last
        if (peclet := problem.space.peclet) > _PECLET:
            raise Stop(
                Status.MESH_TOO_COARSE,
                f"Convection outweighs diffusion within a cell (Péclet number {peclet:.3g}), so "
                f"the fields oscillate. Use a mesh {math.ceil(peclet / _PECLET)} times as fine.",
            )
    except Stop as stop:
        status, message = stop.status, stop.message
    return EllipticSolution(
        problem=snapshot,
        method=SemismoothNewton.method,
        settings=settings,
        status=status,
        message=message,
        objective=last.objective if point.alpha == snapshot.alpha else stages[-1].objective(point),
        iterations=last.step,
        seconds=seconds,
        last=last,
        steps=tuple(history),
        dual=point.z,
        control_norm=math.sqrt(problem.pairing(last.u, last.u)),
        state_norm=problem.norm(last.y),
    )


def _out_of_steps(settings: Mapping[str, Any]) -> str:
    if settings["algorithm"] == "globalised":
        return "The step limit was reached. Raise max_steps, or start from a solution at larger α."
    return "The iterates did not settle within max_steps. Use the globalised method."


def _iterate(problem: Discrete, point: Point, previous: EllipticIterate | None) -> EllipticIterate:
    active, beta = problem.masked(point.projection.active), point.beta
    return EllipticIterate(
        step=previous.step + 1 if previous else 0,
        alpha=problem.alpha,
        objective=problem.objective(point),
        gap=point.gap,
        residual=problem.residual(point),
        active_area=float(active @ problem.control_weights / problem.mesh.weights.sum()),
        changed=int(np.count_nonzero(active != previous.active)) if previous else 0,
        step_length=point.step_length,
        inner_steps=point.inner_steps,
        y=point.y if point.own_y is None else point.own_y,
        p=point.p,
        u=problem.masked(point.projection.value),
        beta=beta if problem.shares is None else np.where(problem.shares > 0, beta, problem.alpha),
        active=active,
    )
