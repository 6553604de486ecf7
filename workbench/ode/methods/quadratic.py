"""The quadratic subproblem of SQP, and its solution with an exact active set."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from workbench.ode.collocation.transcription import Evaluation, Point, Transcription
from workbench.ode.newton.barrier import BarrierSteps
from workbench.ode.newton.events import Halt, PathPoint, completed, within
from workbench.ode.newton.system import NewtonSystem, Position, Residual
from workbench.ode.path.contraction_control import along, predictor
from workbench.ode.start.reaching import FIRST_MU

_GIVE = 1e-13  # of an active row in the factorization; further solves remove it
_SWAPS = 8  # of the active set; one that is nearly right settles in fewer
_SOLVES = 4  # with one factorization, to remove what its regularisation leaves
_SIGN = 1e-11  # a slack or multiplier above minus this is not negative
_LAST_MU = 1e-13  # slacks of this size are rounding


class _Model:
    """The transcription with linearised constraints and the Lagrangian's curvature at one point."""

    def __init__(self, position: Position) -> None:
        nlp, point = position.nlp, position.point
        self._nlp, self._point, self._at = nlp, point, position.at
        # The subproblem is the paper's, and its barrier has no further term.
        self.tether, self.is_tethered = 0 * nlp.tether, False
        size = len(point.x)
        half = sp.csr_array(
            (nlp.hessian(point, 0 * point.w), nlp.layout.hessian_entries), (size, size)
        )
        self._curvature = half + half.T - sp.diags_array(half.diagonal())
        entries = nlp.jacobian(position.at), nlp.layout.jacobian_entries
        self._jacobian = sp.csr_array(entries, (len(point.lam), size))
        self._slope = nlp.gradient(position.at, 0 * point.lam, 0 * point.eta)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        at, step = self._at, x - self._point.x
        objective = float((self._slope + self._curvature @ step / 2) @ step)
        c = at.c + self._jacobian @ step / self._nlp.c_weights
        return replace(at, objective=objective, c=c, g=at.g + self._nlp.g_change(at, step), x=x)

    def cost(self, at: Evaluation) -> float:
        return at.objective

    def gradient(self, at: Evaluation, lam: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self._nlp.gradient(self._at, lam, eta) + self._curvature @ (at.x - self._point.x)

    def hessian(self, point: Point, stiffness: np.ndarray) -> np.ndarray:
        return self._nlp.hessian(self._point, stiffness)


def solve_quadratic(position: Position) -> Point | None:
    """A local minimiser of the subproblem at this position; None if none was found.

    Near a solution the position's own active set is right or nearly so. Otherwise the subproblem's
    central path is followed until it shows the active set.
    """
    model, point = cast(Transcription, _Model(position)), position.point
    g = position.at.g
    if exact := _by_active_set(Position(model, Point(point.x, point.lam, g, point.eta))):
        return exact
    w = np.maximum(g, 0.1)
    start = Position(model, Point(point.x, point.lam, w, FIRST_MU / w))
    here = None
    try:
        reached = completed(within(50, BarrierSteps(FIRST_MU, patience=8).run(start, 0.5, "start")))
        while isinstance(reached, PathPoint):
            here, mu = reached, 0.03 * reached.mu
            for clearly in (1.0, 1e4) if mu < 1e-6 else ():
                if exact := _by_active_set(here.position, clearly):
                    return exact
            if mu < _LAST_MU:
                break
            reached = completed(
                within(
                    30,
                    BarrierSteps(mu, patience=8).run(
                        along(here, predictor(here, mu)), 0.5, "start"
                    ),
                )
            )
    except Halt:
        pass
    # Without strict complementarity no active set may stand out. The path's end is as good.
    return here.position.point if here and here.mu < 1e-8 else None


def _by_active_set(position: Position, clearly: float = 1.0) -> Point | None:
    """Newton's method on min(w, η) = 0: solve with an active set, and swap the wrong signs."""
    active = clearly * position.point.w < position.point.eta
    for _ in range(_SWAPS):
        slopes = active.astype(float), np.where(active, _GIVE, 1.0), np.zeros(len(active))
        system = NewtonSystem(position, slopes)
        if not system.factor():
            return None
        for _ in range(_SOLVES):
            point = position.point
            pairing = np.where(active, point.w, point.eta)
            residual = Residual(position.dual, position.at.c, position.at.g - point.w, pairing)
            position = position.moved(system.solve(residual))
        point, g = position.point, position.at.g
        wrong = np.where(active, point.eta, g) < -_SIGN
        if not wrong.any():
            if not np.abs(np.concatenate([position.at.c, g[active]])).max() < 100 * _SIGN:
                return None
            return Point(
                point.x, point.lam, np.where(active, 0.0, g), np.where(active, point.eta, 0.0)
            )
        active = active ^ wrong
    return None
