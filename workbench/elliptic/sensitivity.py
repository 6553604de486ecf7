"""Derivatives of the optimum with respect to constants.

The optimal cost is the dual's maximum, so its derivative is the dual's partial derivative at fixed
z. The fields follow from one solve with the Newton matrix. Partial derivatives of the data are
central differences, which involve no new optimisation.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from workbench.elliptic.discretisation.discrete import Discrete, norm
from workbench.elliptic.globalised import newton_solve
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot

_COST_STEP, _FIELD_STEP = 1e-4, 1e-6
_REGION_STEP = 1e-2  # a region's edge is sampled, so it must move across many samples


class EllipticSensitivities:
    """`objective[c]` is dJ/dc, and `fields(c)` has the derivatives of the nodal fields."""

    def __init__(self, problem: EllipticSnapshot, n: int, refine: int, z: np.ndarray) -> None:
        self._problem, self._mesh, self._z = problem, (n, refine), z

    @cached_property
    def objective(self) -> Mapping[str, float]:
        """dJ/dc for α and every constant. Constants that derive from c move with it."""
        slopes = {}
        for name in self._problem.constants:
            (below, low), (above, high) = self._neighbours(name, _COST_STEP)
            slopes[name] = float((self._dual(high) - self._dual(low)).sum() / (above - below))
        return slopes

    def fields(self, constant: str) -> dict[str, np.ndarray]:
        """The derivatives of "state", "control" and "adjoint" at the nodes, each (m, nodes)."""
        z, centre = self._z, Discrete(self._problem, *self._mesh)
        sides = self._neighbours(self._problem.constant_name(constant), _FIELD_STEP)
        (below, low), (above, high) = sides
        v = centre.space.adjoint(z) / centre.alpha
        projection = centre.ellipsoid.project(v)

        def evaluated(problem: Discrete, z: np.ndarray) -> tuple[np.ndarray, ...]:
            """r, y, u and p. The change of p/α enters linearly, so that it crosses no kink."""
            p = problem.space.adjoint(z)
            u = problem.ellipsoid.project(v).value + projection.derivative(p / problem.alpha - v)
            y, response = problem.space.state(problem.restricted(u))
            return z - problem.goal + response, y, centre.masked(u), p

        partial = (evaluated(high, z)[0] - evaluated(low, z)[0]) / (above - below)
        dz, _ = newton_solve(centre, projection, -partial, 1e-11)
        lower, upper = (evaluated(problem, z + shift * dz)[1:] for shift, problem in sides)
        names = "state", "control", "adjoint"
        return {name: (b - a) / (above - below) for name, a, b in zip(names, lower, upper)}

    def _dual(self, problem: Discrete) -> np.ndarray:
        """The dual's two terms, kept apart so that a constant one cancels exactly."""
        p = problem.space.adjoint(self._z)
        u = problem.project(p).value
        tracking = problem.norm(problem.target) ** 2 - norm(self._z - problem.goal) ** 2
        return np.array([tracking / 2, problem.pairing(problem.alpha / 2 * u - p, u)])

    def _neighbours(self, name: str, relative: float) -> list[tuple[float, Discrete]]:
        """The problem with a constant a little lower and higher, or as it is at a limit."""
        problem, value = self._problem, self._problem.constants[name]
        slider = problem.sliders()[name]
        # A value that is zero but for rounding says nothing about the constant's scale.
        width = slider.max - slider.min
        scale = abs(value) if slider.min > 0 or abs(value) > 1e-3 * width else 0.1 * width
        scale = abs(value) if name == "alpha" else scale or 1.0
        sides = []
        for sign in (-1, 1):
            try:
                shift = sign * relative * scale
                moved = problem.with_constants(**{name: value + shift})
                shaping = problem.region.names & problem.constants.keys() if problem.region else ()
                if any(moved.constants[used] != problem.constants[used] for used in shaping):
                    shift = sign * _REGION_STEP * scale
                    moved = problem.with_constants(**{name: value + shift})
                sides.append((shift, Discrete(moved, *self._mesh)))
            except ProblemError:
                if sides and not sides[0][0]:
                    raise
                sides.append((0.0, Discrete(problem, *self._mesh)))
        return sides
