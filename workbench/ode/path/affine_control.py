"""Weiser and Deuflhard's step control (section 3.2), in their affine invariant norm.

Their inexact Newton corrections come from solving linear problems on a mesh. Here the inner
residual is that mesh's error, so δ is the estimated mesh error relative to the residual.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from workbench.ode.collocation.transcription import Point
from workbench.ode.newton.events import Event, PathPoint, Reaching
from workbench.ode.newton.system import NewtonSystem, Position, Residual
from workbench.ode.path.contraction_control import fall_back, predictor

_THETA = 0.9  # the contraction that the accuracy condition (3.24) has to promise
_LARGEST_DELTA = 0.1  # the accuracy condition (3.24) cannot hold for a δ near 1
_CORRECTIONS, _REDUCTIONS = 6, 2  # before barrier steps take over
_SHORTEST, _LONGEST = 0.05, math.log(100)  # steps in τ


class NotPositiveError(Exception):
    """The Hessian is not positive on the direction that the norm needs."""


def invariant_norm(system: NewtonSystem, residual: Residual) -> float:
    """The local norm of (3.16): the adjoint part is measured by the step that it causes."""
    nlp, point = system.nlp, system.position.point
    _, c, gap, pairing = residual
    caused = system.solve(Residual(residual.dual, 0 * c, 0 * gap, 0 * pairing))
    first, second = nlp.layout.hessian_entries
    products = nlp.hessian(point, 0 * gap) * caused.x[first] * caused.x[second]
    energy = float(products @ (2 - (first == second)))
    rest = nlp.c_weights @ (caused.lam**2 + c**2)
    rest += nlp.g_weights @ (caused.w**2 + caused.eta**2 + gap**2 + pairing**2)
    # Where controls enter linearly the energy is zero but for small terms of either sign.
    if not energy > -rest / 2:
        raise NotPositiveError
    return math.sqrt(max(energy, 0.0) + rest)


def _gap(first: float, second: float, delta: float) -> float:
    """The distance of two inaccuracy intervals [b/(1 + δ), b/(1 − δ)]."""
    low, high = sorted((first, second))
    return max(high / (1 + delta) - low / (1 - delta), 0.0)


class AffineControl:
    """Chooses Δτ, with τ = −log μ, from the estimates [ω], [γ_v], [γ_τ] and [β]."""

    def __init__(self, sigma: float | None) -> None:
        self._chosen = sigma
        self._known = dict.fromkeys(("omega", "gamma_v", "gamma_tau", "beta", "delta"), 0.0)
        self._known["delta_tau"] = 0.25
        self._residual = 0.0

    def next_mu(self, here: PathPoint, last_mu: float) -> float:
        return here.mu * (self._chosen or math.exp(-self._step(2 * self._known["delta_tau"])))

    def _step(self, longest: float) -> float:
        """The largest Δτ that (3.35) allows, with half of its bound 2/ω for safety."""
        known, steps = (
            self._known,
            np.geomspace(_SHORTEST, np.clip(longest, _SHORTEST, _LONGEST), 64),
        )
        predicted = (1 + known["gamma_tau"] * steps) * (self._residual + known["beta"] * steps**2)
        return float(steps[known["omega"] * predicted < 1].max(initial=_SHORTEST))

    def advance(self, here: PathPoint, mu: float, centering: float, mesh_error: float) -> Reaching:
        start, inner = (
            here.position.centred(here.mu),
            mesh_error if math.isfinite(mesh_error) else 0.0,
        )
        try:
            for _ in range(1 + _REDUCTIONS):
                system = NewtonSystem.smoothed(start, here.mu)
                if not system.factor():
                    break
                delta_tau = self._known["delta_tau"] = math.log(here.mu / mu)
                tangent = system.solve(system.by_mu()).scaled(-here.mu)
                there = yield from self._try(system, here.mu, tangent, delta_tau, centering, inner)
                if there:
                    return there
                if delta_tau <= 2 * _SHORTEST:
                    break
                mu = here.mu * math.exp(-self._step(delta_tau / 2))
        except NotPositiveError:
            pass
        # Where the theory's assumptions fail, barrier steps go on, and the estimates start afresh.
        mu = mu if self._chosen else min(mu, 0.3 * here.mu)
        self._known |= {"omega": 0.0, "delta_tau": 0.25}
        system = NewtonSystem.barrier(start)
        system.factor()
        here = PathPoint(start, here.mu, here.phase, system=system)
        return (yield from self._marked(fall_back(here, predictor(here, mu), mu, centering)))

    def _marked(self, steps: Reaching) -> Reaching:
        while True:
            try:
                event = next(steps)
            except StopIteration as end:
                end.value.details["estimates"] = dict(self._known)
                return end.value
            event.details["estimates"] = dict(self._known)
            yield event

    def _try(
        self,
        system: NewtonSystem,
        former: float,
        tangent: Point,
        delta_tau: float,
        centering: float,
        inner: float,
    ) -> Generator[Event, None, PathPoint | None]:
        """The tangent predictor (3.32) and the Newton corrector; None if that does not contract."""
        known, mu = self._known, former * math.exp(-delta_tau)
        before = invariant_norm(system, system.position.smoothed_residual(former))
        position: Position = system.position.moved(tangent, delta_tau)
        if not position.at.finite:
            return None
        in_former_norm = invariant_norm(system, position.smoothed_residual(mu))
        moved = 0.0
        for _ in range(_CORRECTIONS):
            system, residual = NewtonSystem.smoothed(position, mu), position.smoothed_residual(mu)
            if not system.factor():
                return None
            size = max(invariant_norm(system, residual), 1e-300)
            delta = known["delta"] = min(inner / size, _LARGEST_DELTA)
            change = _gap(size, in_former_norm, delta) / ((1 + delta) * size)
            if moved:
                known["gamma_v"] = change / moved
            else:
                known["gamma_tau"] = change / delta_tau
                known["beta"] = _gap(in_former_norm, before, delta) / delta_tau**2
            position = position.moved(system.solve(residual))
            if not position.at.finite:
                return None
            in_former_norm = invariant_norm(system, position.smoothed_residual(mu))
            contraction = in_former_norm / size
            # (3.36). The correction on the mesh is exact, so its inner residual adds nothing here.
            omega = 2 * contraction / ((1 + delta) * size)
            known["omega"] = max(omega, known["omega"]) if moved else omega
            moved, self._residual = size, in_former_norm
            details = {"contraction": contraction, "estimates": dict(known)}
            if position.distance(mu) <= centering:
                return PathPoint(position, mu, "corrector", details, system=system)
            yield Event(position, mu, "corrector", details)
            if (1 + delta) / 2 * omega * size + (1 + known["gamma_v"] * size) * delta > _THETA:
                break  # the accuracy condition (3.24) fails
        return None
