"""The default solver for ODE problems: interior point path following in function space."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import param

from workbench.model.ode_spec import ODESnapshot
from workbench.ode.affine import AffineControl
from workbench.ode.control import ContractionControl
from workbench.ode.following import Controller, Follower, Goal
from workbench.ode.grid import Grid
from workbench.ode.implied import judged, until_implied
from workbench.ode.instance import Instance, Trajectory
from workbench.ode.jumps import time_breaks
from workbench.ode.newton import Halt
from workbench.ode.recording import Events, Outcome
from workbench.ode.releasing import released
from workbench.ode.settings import MOST_INTERVALS, ODESolver, most_intervals
from workbench.ode.solution import ODESolution
from workbench.ode.start import attempts, begin, check_ends, within
from workbench.ode.verdict import lifting_is_exact, post_mortem, verdict
from workbench.ode.warm import hint_from, resume
from workbench.status import Status

_CONTROLLERS: dict[str, Callable[[float | None], Controller]] = {
    "contraction": ContractionControl,
    "affine": AffineControl,
}
_LOST_PATHS = 3
_CAREFUL_SIGMA = 0.2
_SECOND_OPINION = 150  # steps
# One attempt can run wild by itself. This many that end alike show that the problem is the cause.
_PROOFS = {Status.UNBOUNDED: 3, Status.UNDEFINED: 3}


class CentralPath(ODESolver):
    """Follows the central path by predictor and corrector, and refines the mesh as μ falls."""

    method = "central-path"

    adaptive = param.Boolean(default=True, doc="Refine and coarsen the mesh until `tol` is met.")
    max_intervals = param.Integer(
        default=5000, bounds=(1, MOST_INTERVALS), doc="Budget of the adaptive mesh."
    )
    controller: param.Selector = param.Selector(
        default="contraction",
        objects=list(_CONTROLLERS),
        doc="Step control: by Newton's contraction, or Weiser and Deuflhard's invariant norm.",
    )
    sigma = param.Number(
        default=None,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        doc="The factor on μ that each step aims at. None lets the controller choose.",
    )
    centering = param.Number(
        default=0.5,
        bounds=(1e-6, 0.9),
        doc="Root mean square of w·η/μ − 1 at which a point counts as on the path.",
    )

    @staticmethod
    def _algorithm(
        problem: ODESnapshot, settings: Mapping[str, Any], start: ODESolution | None
    ) -> Events:
        instance = Instance(problem)
        check_ends(instance)
        outcome = yield from _without_implied(instance, settings, start)
        point = instance.equations.point
        if outcome.status is Status.STALLED and len(point.inequalities) > point.bounds + 1:
            loose = Instance(problem)
            loose.loose = True
            again = yield from _solve(loose, settings, None)
            outcome = again if again.status is Status.SOLVED else outcome
        if not instance.equations.lifted or outcome.status is Status.INFEASIBLE:
            return outcome
        if (
            outcome.status is Status.SOLVED
            and outcome.answer
            and lifting_is_exact(outcome.answer, settings["tol"])
        ):
            return outcome
        # The smooth stand-in for abs or max was a true relaxation: solve the problem as written.
        return (yield from _solve(Instance(problem, lift=False), settings, None))


def _without_implied(
    instance: Instance, settings: Mapping[str, Any], start: ODESolution | None
) -> Events:
    """Solve, and leave out each end condition that turns out to follow from the others."""
    ending = yield from until_implied(_solve(instance, settings, start))
    reduced = instance
    while not isinstance(ending, Outcome):
        (row, position), reduced = ending, copy(reduced)
        reduced.waived += (row,)
        hint = position.nlp.trajectory(position.point.x)
        ending = yield from until_implied(_solve(reduced, settings, None, hint))
    if not reduced.waived:
        return ending
    whole, found = _solve(instance, settings, start), None
    if ending.status in (Status.SOLVED, Status.MESH_LIMIT) and ending.answer:
        found = judged(ending, ending.answer.position, settings["tol"])
    if found is None:
        return (yield from whole)
    if found.status is Status.INFEASIBLE:
        # The controls may have a weak hold on the condition after all. That shows quickly.
        with suppress(Halt):
            outcome = yield from within(_SECOND_OPINION, whole)
            return outcome if outcome.status is Status.SOLVED else found
    return found


def _solve(
    instance: Instance,
    settings: Mapping[str, Any],
    start: ODESolution | None,
    hint: Trajectory | None = None,
) -> Events:
    """Try one way onto the path after another, until one leads to the end."""
    adaptive = settings["adaptive"]
    keep = time_breaks(instance) if adaptive else np.empty(0)
    grid = Grid.uniform(settings["intervals"]).through(keep)
    budget = min(settings["max_intervals"], most_intervals(instance.problem))
    goal = Goal(settings["tol"], settings["centering"], adaptive, budget, keep)
    tries = list(attempts(instance, adaptive and 4 * grid.intervals <= budget))
    ways = [begin(instance, grid, attempt) for attempt in tries]
    unguessed = next(way for way, attempt in zip(ways, tries) if not attempt.heed)
    if start is not None:
        ways[:0] = [
            resume(instance, grid, goal, start),
            begin(instance, grid, tries[0], hint_from(instance, grid, start)),
        ]
    if hint is not None:
        ways.insert(0, begin(instance, grid, tries[0], hint))

    def new_follower(again: bool = False) -> Follower:
        # The tip of a cone bears neither a rise of μ nor a bold fall.
        afresh = bool(instance.equations.norms or (again and instance.equations.mixed.size))
        sigma = settings["sigma"] or (_CAREFUL_SIGMA if afresh else None)
        return Follower(replace(goal, afresh=afresh), _CONTROLLERS[settings["controller"]](sigma))

    halts: list[Halt] = []
    lost: list[Follower] = []
    while ways:
        # If the guess leads to a path that is then lost, the same guess is unlikely to do better.
        way = ways.pop(ways.index(unguessed) if lost and start is None and unguessed in ways else 0)
        follower = new_follower(bool(lost))
        try:
            here = yield from way
            lost.append(follower)
            arrival = yield from follower.follow(here)
            arrival = yield from released(arrival, goal, new_follower)
            return verdict(*arrival, adaptive)
        except Halt as halt:
            halts.append(Halt(halt.status, halt.cause))  # its traceback would hold the matrices
        statuses = Counter(halt.status for halt in halts)
        if statuses[halts[-1].status] >= _PROOFS.get(halts[-1].status, len(tries) + 3):
            return Outcome(halts[-1].status, halts[-1].cause)
        if len(lost) >= _LOST_PATHS + 2 * (start is not None):
            break
    if lost:
        furthest = min((follower.furthest for follower in lost), key=lambda point: point.mu)
        return (yield from post_mortem(furthest))
    causes = [halt.cause for halt in halts if halt.status is Status.INFEASIBLE]
    return (
        Outcome(Status.INFEASIBLE, causes[-1])
        if 2 * len(causes) >= len(halts)
        else Outcome(Status.STALLED)
    )
