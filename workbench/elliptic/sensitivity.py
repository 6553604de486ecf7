"""Derivatives of the optimum with respect to constants.

That of the optimal cost is the Lagrangian's partial derivative, at the state and the multipliers of
the solution. It is a central difference of the data, and involves no new optimisation. The fields'
derivatives are differences of two solves, which start from the solution.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from workbench.elliptic.discretisation.building import discretised
from workbench.elliptic.discretisation.discrete import Discrete
from workbench.elliptic.discretisation.meshing import Resolution
from workbench.elliptic.iterate import EllipticIterate
from workbench.elliptic.methods.course import Near, optimum
from workbench.elliptic.methods.semilinear import Semilinear
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot

_STEP, _TOL = 1e-4, 1e-12
_REGION_STEP = 1e-2  # a region's edge is sampled, so it must move across many samples


class EllipticSensitivities:
    """`objective[c]` is dJ/dc, and `fields(c)` has the derivatives of the nodal fields."""

    def __init__(
        self, problem: EllipticSnapshot, resolution: Resolution, last: EllipticIterate
    ) -> None:
        self._problem, self._resolution, self._last = problem, resolution, last
        self._near = Near(*(field.reshape(len(field), -1) for field in (last.p, last.y)))

    @cached_property
    def objective(self) -> Mapping[str, float]:
        """dJ/dc for α and every constant. Constants that derive from c move with it."""
        centre, slopes = discretised(self._problem, self._resolution), {}
        for name in self._problem.constants:
            (below, low), (above, high) = self._neighbours(name)
            change = self._lagrangian(high, centre) - self._lagrangian(low, centre)
            slopes[name] = float(change.sum() / (above - below))
        return slopes

    @np.errstate(all="ignore")
    def fields(self, constant: str) -> dict[str, np.ndarray]:
        """The derivatives of "state", "control" and "adjoint", shaped like those of an iterate."""
        shifts, found = [], []
        for shift, problem in self._neighbours(self._problem.constant_name(constant)):
            if (point := optimum(problem, _TOL, self._near)) is None:
                raise ProblemError(f"The problem has no solution once {constant} moves a little.")
            shifts.append(shift)
            found.append(problem.sites.split(np.array([point.y, problem.masked(point.u), point.p])))
        slopes = (found[1] - found[0]) / (shifts[1] - shifts[0])
        return dict(zip(("state", "control", "adjoint"), slopes))

    def _lagrangian(self, problem: Discrete, centre: Discrete) -> np.ndarray:
        """Its terms, kept apart so that one that does not change cancels exactly."""
        (p, y), weights = self._near, centre.equation.weights
        if self._problem.operator.nonlinear:
            method = Semilinear(problem)
            problem = method.linearised(y, 0 * p, method.tangent(y))
        u, multiplier = problem.project(p).value, self._last.multiplier.ravel()
        load = centre.seen(centre.target - y) - multiplier
        terms = [problem.cost(y, u), np.sum(load * (y - problem.state(u)) @ weights)]
        if bounds := problem.state_bounds:
            pushed = np.maximum(bounds.signs * (multiplier * weights)[bounds.sites], 0)
            terms.append(-pushed @ bounds.slack(y))
        return np.array(terms)

    def _neighbours(self, name: str) -> list[tuple[float, Discrete]]:
        """The problem with a constant a little lower and higher, or as it is at a limit."""
        problem, value = self._problem, self._problem.constants[name]
        slider = problem.sliders()[name]
        # A value that is zero but for rounding says nothing about the constant's scale.
        width = slider.max - slider.min
        scale = abs(value) if slider.min > 0 or abs(value) > 1e-3 * width else 0.1 * width
        scale = abs(value) if name == "alpha" else scale or 1.0
        shaping = problem.constants.keys() & {n for r in problem.regions.values() for n in r.names}
        sides = []
        for sign in (-1, 1):
            try:
                shift = sign * _STEP * scale
                moved = problem.with_constants(**{name: value + shift})
                if any(moved.constants[used] != problem.constants[used] for used in shaping):
                    shift = sign * _REGION_STEP * scale
                    moved = problem.with_constants(**{name: value + shift})
                sides.append((shift, discretised(moved, self._resolution)))
            except ProblemError:
                if sides and not sides[0][0]:
                    raise
                sides.append((0.0, discretised(problem, self._resolution)))
        return sides
