"""The solver for elliptic problems: its settings, its starts and its outer loop."""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import param

from workbench.elliptic.accuracy import carried
from workbench.elliptic.discretisation.building import discretised
from workbench.elliptic.discretisation.discrete import Discrete, Point, Stop
from workbench.elliptic.discretisation.meshing import Resolution, default_mesh
from workbench.elliptic.iterate import EllipticIterate
from workbench.elliptic.methods.course import ALGORITHMS, Near, begun, continued
from workbench.elliptic.recording import iterate_of, measures, remarks
from workbench.elliptic.solution import EllipticSolution
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot
from workbench.solving import Run, Solver
from workbench.status import Status


class _Cells(param.Integer):
    """Also takes 32.0, as a range of numbers gives it."""

    def __set__(self, solver: Any, value: Any) -> None:
        whole = isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
        super().__set__(solver, int(value) if whole else value)


class SemismoothNewton(Solver):
    """Semismooth Newton for the control of elliptic and heat equations (Kunisch and Lu)."""

    method = "semismooth"
    later_settings = ("time_steps", "sigma", "estimate")

    mesh = _Cells(
        default=None,
        bounds=(2, 100_000),
        doc="Cells along a side, or across the disk. None suits the problem. Not for mesh files.",
    )
    refine = param.Integer(default=0, bounds=(0, 10), doc="How often every cell is halved.")
    time_steps = _Cells(
        default=None,
        bounds=(2, 100_000),
        doc="Of the heat equation. None: as many as cells a side.",
    )
    sigma = param.Number(
        default=None,
        bounds=(1e-6, 0.99),
        doc="With state bounds, the factor by which μ falls in a step. None: the largest it can.",
    )
    estimate = param.Boolean(default=False, doc="Put the mesh error's estimate into the report.")
    tol = param.Number(
        default=1e-8, bounds=(1e-20, 1), doc="Largest residual, √(2·gap) over the target's norm."
    )
    algorithm: Any = param.Selector(
        objects=list(ALGORITHMS),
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
        discrete = discretised(snapshot, Resolution.of(settings))
        stages = [discrete.with_alpha(alpha) for alpha in _alphas(snapshot.alpha, settings)]
        near = None if start is None else _carried(start, discrete)
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
            first, points = begun(stages[0], settings, near)
        return Run(_run(snapshot, settings, stages, first, points, time.perf_counter() - began))


def _alphas(final: float, settings: Mapping[str, Any]) -> Iterator[float]:
    alpha = settings["alpha_start"] if settings["algorithm"] == "continuation" else final
    while alpha > final * (1 + 1e-9):
        yield alpha
        alpha *= settings["rho"]
    yield final


def _carried(start: EllipticSolution, problem: Discrete) -> Near:
    shape, timed = (len(problem.target), len(problem.mesh.nodes)), problem.sites.times is not None
    if not (
        isinstance(start, EllipticSolution)
        and shape == (len(start.last.p), len(start.nodes))
        and timed == (start.times is not None)
    ):
        raise ProblemError(
            f"Expected an elliptic solution with {shape[0]} components in {shape[1]} dimensions, "
            f"{'with' if timed else 'without'} time.",
            "start",
        )
    return carried(Near(start.last.p, start.last.y), start.mesh, start.times, problem)


def _run(
    snapshot: EllipticSnapshot,
    settings: Mapping[str, Any],
    stages: list[Discrete],
    point: Point,
    points: Iterator[Point],
    seconds: float,
) -> Generator[EllipticIterate, None, EllipticSolution]:
    last = iterate_of(stages[0], point, None)
    history = [last.figures()]
    status, message = Status.SOLVED, Status.SOLVED.advice
    yield last
    try:
        for problem in stages:
            if point.alpha != problem.alpha:
                beta = np.maximum(point.beta, problem.alpha)
                first = replace(problem.point(point.z, point.p), own_beta=beta, guessed=True)
                points = continued(problem, first, settings)
            while True:
                # The clock stops while the caller holds an iterate.
                resumed = time.perf_counter()
                problem.deadline = resumed + settings["max_seconds"] - seconds
                done = last.alpha == problem.alpha and last.residual <= settings["tol"]
                if last.step >= settings["max_steps"] and not (done and not point.guessed):
                    raise Stop(Status.STEP_LIMIT, _out_of_steps(snapshot, settings))
                try:
                    with np.errstate(all="ignore"):
                        if (new := next(points, None)) is None:
                            break
                    point, last = new, iterate_of(problem, new, last)
                finally:
                    seconds += time.perf_counter() - resumed
                history.append(last.figures())
                yield last
    except Stop as stop:
        status, message = stop.status, stop.message
    except ProblemError as fault:  # the equation could not be solved for some iterate
        status, message = Status.STALLED, fault.cause
    resumed = time.perf_counter()
    if status is Status.SOLVED:
        message = " ".join([message, *remarks(problem, last)])
    solution = EllipticSolution(
        problem=snapshot,
        method=SemismoothNewton.method,
        settings=settings,
        status=status,
        message=message,
        objective=last.objective
        if point.alpha == snapshot.alpha
        else stages[-1].cost(point.y, point.u),
        iterations=last.step,
        seconds=0.0,
        last=last,
        steps=tuple(history),
        dual=point.z,
        control_norm=math.sqrt(problem.pairing(point.u, point.u)),
        state_norm=problem.norm(point.y if point.own_y is None else point.own_y),
        **(measures(problem, point) if status is Status.SOLVED else {}),
    )
    error = solution.error_estimate if settings["estimate"] else math.nan
    return replace(solution, mesh_error=error, seconds=seconds + time.perf_counter() - resumed)


def _out_of_steps(problem: EllipticSnapshot, settings: Mapping[str, Any]) -> str:
    if problem.operator.nonlinear:
        return (
            "The step limit was reached. Raise max_steps, or smooth a kink in the nonlinear term."
        )
    if problem.state_bounds:
        return "The step limit was reached. Raise max_steps, lower σ, or widen the bounds."
    if settings["algorithm"] == "globalised":
        return "The step limit was reached. Raise max_steps, or start from a solution at larger α."
    return "The iterates did not settle within max_steps. Use the globalised method."
