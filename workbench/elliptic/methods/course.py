"""Chooses the method that a discrete problem needs, and runs it until the tolerance is met."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from workbench.elliptic.discretisation.discrete import Discrete, Point, Stop
from workbench.elliptic.methods import globalised, gradient, paper
from workbench.elliptic.methods.barrier import CentralPath
from workbench.elliptic.methods.semilinear import Semilinear
from workbench.errors import ProblemError
from workbench.status import Status

ALGORITHMS = {
    "globalised": globalised.steps,
    "plain": paper.steps,
    "continuation": paper.steps,
    "gradient": gradient.steps,
}
_PATIENCE = 8  # steps without a better residual, once it is small enough to blame rounding
_ROUNDING_BELOW = 1e-6
_MOST_STEPS = 200  # of a solve that serves another


class Near(NamedTuple):
    """The adjoint and the state of a similar problem."""

    p: np.ndarray
    y: np.ndarray


def begun(
    problem: Discrete, settings: Mapping[str, Any], near: Near | None = None
) -> tuple[Point, Iterator[Point]]:
    """The start, and the steps from it. The central path has a start of its own."""
    tol, sigma = settings["tol"], settings.get("sigma")
    nonlinear = problem.sites.problem.operator.nonlinear
    if (nonlinear or problem.state_bounds) and settings["algorithm"] != "globalised":
        what = "a nonlinear term" if nonlinear else "state bounds"
        raise ProblemError(f"Only the globalised method can solve with {what}.", "algorithm")

    def linear_steps(linear: Discrete, p: np.ndarray, y: np.ndarray) -> Iterator[Point]:
        if not linear.state_bounds:
            return globalised.steps(linear, linear.warm(p, y), tol)
        path = CentralPath(linear)
        return chain([path.start()], path.steps(sigma))

    if nonlinear:
        method, zero = Semilinear(problem), np.zeros_like(problem.target)
        first = method.start(*(near or (zero, zero)))
        return first, _until_met(problem, first, method.steps(first, tol, linear_steps), tol)
    if problem.state_bounds:
        path = CentralPath(problem)
        first = path.start()
        return first, _until_met(problem, first, path.steps(sigma), tol)
    first = problem.warm(*near) if near else _cold(problem, settings)
    return first, continued(problem, first, settings)


def continued(problem: Discrete, point: Point, settings: Mapping[str, Any]) -> Iterator[Point]:
    """The steps of one of `ALGORITHMS`."""
    tol = settings["tol"]
    return _until_met(problem, point, ALGORITHMS[settings["algorithm"]](problem, point, tol), tol)


def optimum(problem: Discrete, tol: float, near: Near | None = None) -> Point | None:
    """The solution, to the tolerance or to rounding errors. None if there is none."""
    settings = {"tol": tol, "algorithm": "globalised", "start_size": 0}
    best, points = begun(problem, settings, near)
    try:
        for _, point in zip(range(_MOST_STEPS), points):
            if best.guessed or problem.residual(point) < problem.residual(best):
                best = point
    except Stop:
        pass
    return best if problem.residual(best) <= max(tol, _ROUNDING_BELOW) else None


def _cold(problem: Discrete, settings: Mapping[str, Any]) -> Point:
    z, size = np.zeros_like(problem.goal), settings["start_size"] * problem.alpha
    if not size:
        return problem.point(z, np.zeros_like(problem.target))
    random = np.random.default_rng(settings["seed"])
    guess = problem.guess(size * random.random(problem.target.shape), z)
    if ALGORITHMS[settings["algorithm"]] is not paper.steps:
        return guess
    beta = np.maximum(size * random.random(problem.sites.count), problem.alpha)
    return replace(guess, own_beta=beta)


def _until_met(
    problem: Discrete, first: Point, steps: Iterator[Point], tol: float
) -> Iterator[Point]:
    if not first.guessed and problem.residual(first) <= tol:
        return
    best, waited = math.inf, 0
    for new in steps:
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
