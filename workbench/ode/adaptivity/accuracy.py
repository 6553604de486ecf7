"""How accurate a point of the path is, and what the tolerance asks of μ and of the mesh."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from workbench.ode.adaptivity.estimate import MeshError, mesh_error
from workbench.ode.newton.events import PathPoint

_BARRIER_SHARE, _MESH_SHARE, _NEWTON_SHARE = 0.2, 0.6, 0.1  # of the tolerance
# The tolerance is for the objective. These may be that many times larger, relative to their sizes.
_LOCAL, _INTERPOLATION, _VIOLATION = 10.0, 100.0, 10.0
_FEASIBLE = 1e-8  # a scaled violation that rounding allows on any mesh
_SETTLED = 0.2  # of the objective: its change from one mesh to the next
_ZERO = 1e-2  # of the objective's size, times the tolerance: less counts as zero
NOTHING = 1e-20  # of the objective's first size: a penalty on a square rounds to about this
_STIFFEST = 1e6  # the same for a multiplier, which a penalty on an absolute value sets


class Accuracy:
    """Errors here are relative to the objective, or to its typical change where that is smaller."""

    def __init__(self, here: PathPoint, tol: float, panels: int = 1) -> None:
        position, mu = here.position, here.mu
        self._position, self._mu, self._system = position, mu, here.system
        self.tol, self._panels = tol, panels
        # On a convex problem the duality gap is μ for each inequality; sizes are in scaled units.
        nlp = position.nlp
        self._inequalities = float(nlp.g_weights @ (1 + nlp.relaxed * np.abs(position.point.eta)))
        size, gap = abs(position.at.objective), mu * self._inequalities
        prices = nlp.c_weights @ np.abs(position.point.lam)
        forces = nlp.g_weights @ np.abs(position.point.eta)
        least = NOTHING * nlp.scaling.steepness
        # What the objective is worth here. Its size at the guess may be that of a heavy penalty.
        self.unit = min(1.0, max(size + gap, prices, forces / _STIFFEST, least))
        tiny = size + gap < _ZERO * tol * nlp.scaling.steepness
        change = abs(nlp.coarser_objective / nlp.scaling.objective - position.at.objective)
        settled = change < _SETTLED * size  # then it is no mere error, whatever the estimate says
        if tiny and (size < least or (not settled and size + gap < self._objective_error / 2)):
            self.is_zero, self.unit = True, nlp.scaling.steepness  # it has fallen with μ and mesh
        else:
            self.is_zero = size < _ZERO * tol * self.unit
        self._undecided = tiny and size < gap  # until μ is smaller, it may yet be zero
        self.size = _ZERO * self.unit if self.is_zero else size
        self._reference = self.size if self.is_zero else min(size, max(1.0, 1e-9 * size))
        self.barrier = mu * self._inequalities / self._reference
        self.last_mu = _BARRIER_SHARE * tol * self._reference / max(self._inequalities, 1.0)
        # A relaxed limit may be broken by as much as it is relaxed.
        self.last_mu = min(self.last_mu, _VIOLATION * tol / nlp.relaxed.max(initial=1.0))
        self.mesh_goal = _MESH_SHARE * tol

    @property
    def at_end(self) -> bool:
        return self._mu <= 1.5 * self.last_mu

    def aim(self, mu: float, close: float = 2.0) -> tuple[float, bool]:
        """μ, or the last μ if that is close, and whether the path ends there."""
        return (self.last_mu, True) if mu < close * self.last_mu else (mu, False)

    @cached_property
    def _newton(self) -> float:
        """What one more Newton step would change. A small gradient alone proves nothing."""
        position, nlp = self._position, self._position.nlp
        step = self._system.solve(
            position.barrier_residual(self._mu)._replace(pairing=0 * position.point.w)
        )
        return abs(position.stationarity(self._mu) @ step.x) + abs(
            nlp.c_weights @ (position.point.lam * position.at.c)
        )

    @property
    def converged(self) -> bool:
        # Where the objective is zero, so are the multipliers, and it does not feel a violation.
        if self.is_zero and self._position.violation(self._mu) > max(self.tol, _FEASIBLE):
            return False
        return self._newton <= _NEWTON_SHARE * self.tol * self._reference + 1e-14 * (1 + self.size)

    @cached_property
    def _error(self) -> MeshError:
        position, nlp = self._position, self._position.nlp
        trajectory, duals = position.trajectory, position.multipliers(self._mu)
        return mesh_error(nlp.instance, trajectory, duals, nlp.scaling, nlp.damping, self._panels)

    @cached_property
    def summed(self) -> np.ndarray:
        """Each interval's share of the errors that add up."""
        scaling = self._position.nlp.scaling
        reference = _ZERO * scaling.steepness if self._undecided else self._reference
        objective = self._error.objective / (scaling.objective * reference)
        return np.maximum(objective, self._error.local / _LOCAL)

    @cached_property
    def peak(self) -> np.ndarray:
        """Each interval's largest pointwise error."""
        return np.maximum(
            self._error.interpolation / _INTERPOLATION, self._error.violation / _VIOLATION
        )

    @property
    def orders(self) -> np.ndarray:
        """What bounds each interval's order: a switch in or beside it, or a curved limit."""
        error = self._error
        curved = error.overshoot > error.objective / 2  # a parabola cannot stay on it
        return np.where(error.jump > 0.05, 2.0, np.where(curved, 3.0, np.inf))

    @property
    def mesh(self) -> float:
        return float(max(self.summed.sum(), self.peak.max()))

    @property
    def _objective_error(self) -> float:
        return float(self._error.objective.sum()) / self._position.nlp.scaling.objective

    @property
    def objective_mesh_error(self) -> float:
        return self._objective_error / self.size

    @property
    def estimate(self) -> float:
        """The objective's relative error from mesh, barrier, Newton's method and rounding."""
        position = self._position
        nlp, point = position.nlp, position.point
        barrier = nlp.g_weights @ np.abs(point.eta * position.at.g)
        # Each interval's slope is a difference, which loses digits of the distance travelled.
        noise = np.abs(point.x).max() + nlp.grid.intervals * np.abs(nlp.travelled(point.x)).max()
        rounding = 1e-15 * (10 + noise * (nlp.c_weights @ np.abs(point.lam)))
        return (
            self.objective_mesh_error + float(barrier + self._newton + rounding) / self.size + 1e-14
        )
