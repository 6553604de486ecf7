"""What makes an elliptic problem meaningless, as far as that shows without a mesh."""

from __future__ import annotations

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.elliptic.structure import STATE
from workbench.model.elliptic.values import LARGEST, EllipticValues
from workbench.model.formulas.formula import Formula

_WORST_CONDITION = 1e8  # of B; its square must stay within double precision
_PROBES = 256
_STATES = np.append(0, np.geomspace(1e-3, 1e3, 43))[:, None]  # at which a nonlinear term must rise


def check_cost(problem: EllipticValues) -> None:
    if not 1 / LARGEST < problem.alpha < LARGEST:
        bound = "positive" if problem.alpha <= 0 else f"between {1 / LARGEST:g} and {LARGEST:g}"
        raise ProblemError(f"alpha must be {bound}, not {problem.alpha:g}.", "alpha")
    _check_weight(problem.sparsity, "sparsity")
    for key in ("running_weight", "final_weight"):
        if weight := getattr(problem.time, key, None):
            _check_weight(problem.number(weight), f"time.{key}")
    for place, region in problem.regions.items():
        probes = (problem.domain.scattered(count) for count in (1_000, 1_000_000))
        if not any(problem.at(region, x, place).any() for x in probes):
            raise ProblemError(
                f"The region is empty: {shown(region.text)} holds nowhere in the domain.", place
            )


def _check_weight(value: float, place: str) -> None:
    if not 0 <= value < LARGEST:
        raise ProblemError(f"The weight must be from 0 to {LARGEST:g}, not {value:g}.", place)


def check_equation(problem: EllipticValues) -> None:
    operator = problem.operator
    scalar_only = {
        "operator.nonlinear": operator.nonlinear,
        "state": problem.state_bounds,
        "boundary": problem.boundary,
        "time": problem.time,
    }
    for place, feature in scalar_only.items():
        if feature and problem.components > 1:
            raise ProblemError(
                f"This needs a state with one component, but the target has {problem.components}.",
                place,
            )
    if problem.time and not 1 / LARGEST < (end := problem.number(problem.time.end)) < LARGEST:
        raise ProblemError(f"The final time must be positive and finite, not {end:g}.", "time.end")
    if operator.type == "general":
        problem.diffusion_at(problem.domain.scattered(_PROBES))
    if operator.type == "lame":
        nu, dilatation = problem.constants["nu"], problem.constants["lambda"]
        if nu <= 0:
            raise ProblemError(f"nu must be positive, not {nu:g}.", "operator.nu")
        if not -2 * nu < dilatation <= 1e8 * nu:
            raise ProblemError(
                f"lambda must lie between -2 nu and 1e8 nu, not {dilatation:g}.", "operator.lambda"
            )
    if operator.nonlinear:
        _check_monotone(problem, operator.nonlinear)


def _check_monotone(problem: EllipticValues, term: Formula) -> None:
    """One like state^4 is sound for states of one sign. The solver looks at those that it meets."""
    x, falls = problem.domain.scattered(_PROBES), []
    names = {} if (t := _some_times(problem, x)) is None else {"t": t}
    for sign in (1, -1):
        values = problem.evaluated(term, x, **names, **{STATE: sign * _STATES}) + 0 * _STATES
        with np.errstate(all="ignore"):
            falling = sign * np.diff(values, axis=0) < -1e-12 * np.abs(values[1:])
        falls += (sign * _STATES[1:][falling.any(axis=1)])[:1].ravel().tolist()
    if len(falls) == 2:
        raise ProblemError(
            f"{shown(term.text)} falls as the state rises, near {falls[0]:.2g} and {falls[1]:.2g}. "
            "The equation may then have no solution, or many.",
            "operator.nonlinear",
        )


def _some_times(problem: EllipticValues, x: np.ndarray) -> np.ndarray | None:
    if not problem.time:
        return None
    return np.linspace(0, problem.number(problem.time.end), x.shape[1] + 1)[1:]


def check_limits(problem: EllipticValues) -> None:
    shaped = problem.B or problem.b
    if sum(map(bool, (problem.box, shaped, problem.unit_ball))) > 1:
        raise ProblemError(
            "The control has one bound: give min and max, or B and b, or unit_ball.", "control"
        )
    if problem.sparse and shaped:
        raise ProblemError(
            "Sparsity works with min and max or with the unit ball, not with B or b.", "sparsity"
        )
    if problem.region and problem.has_boundary_control:
        raise ProblemError(
            "The control acts on the boundary, so it has no region in the domain. "
            "Give the region to its [[boundary]] part.",
            "control.region",
        )
    _check_ellipsoid(*problem.ellipsoid())
    if not (problem.box or problem.state_bounds):
        return
    x = problem.domain.scattered(_PROBES)
    if problem.state_bounds:
        problem.bounds_at(problem.state_bounds, x, "state", _some_times(problem, x))
    if problem.box and not problem.has_boundary_control:
        if problem.region:
            x = x[:, problem.at(problem.region, x, "control.region") != 0]
        sides = problem.bounds_at(problem.box, x, "control", _some_times(problem, x))
        check_group_bounds(problem, *sides)


def check_group_bounds(problem: EllipticValues, *sides: np.ndarray) -> None:
    if problem.sparse and problem.components > 1 and any(np.isfinite(s).any() for s in sides):
        raise ProblemError(
            "With several components, sparsity works with the unit ball or with no bound "
            "(max = inf), not with a finite min or max.",
            "sparsity",
        )


def _check_ellipsoid(matrix: np.ndarray, shift: np.ndarray) -> None:
    sigma = np.linalg.svd(matrix, compute_uv=False)
    if sigma[-1] <= max(sigma[0] / _WORST_CONDITION, 1 / LARGEST):
        raise ProblemError(
            f"B is singular, or nearly so (singular values {sigma[0]:.3g} to {sigma[-1]:.3g}). "
            "It must be invertible, so that the controls are bounded.",
            "control.B",
        )
    if max(sigma[0], *np.abs(shift)) > LARGEST:
        raise ProblemError(f"B and b must stay below {LARGEST:g}.", "control")
