"""Whether the control minimises the Hamiltonian over its whole range, and not only nearby."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from workbench.ode.formulas.instance import Trajectory
from workbench.ode.formulas.matching import consistent
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.newton.curvature import is_convex_in_controls
from workbench.ode.newton.system import Position

_TIMES = 24  # at which the first look is taken
_LEVELS = np.linspace(0.0, 1.0, 7)  # of one control's range, while the others stay
_MIXTURES = 8  # of all controls at once
_REACH = 3.0  # in sizes, where a control has no bound
_NUDGES = np.array([-0.1, -0.01, 0.01, 0.1])  # in sizes
_VANISHED, _REVIVED = 1e-2, 0.5  # lengths of a phase, over the mean length
_BREACH = 1e-7  # of a scaled constraint, beyond what the answer has itself


@dataclass(frozen=True, eq=False)
class BetterControl:
    gain: float  # the fall of the scaled objective, to first order
    tau: float  # where the Hamiltonian falls most
    trajectory: Trajectory  # with that control, and the former states


def better_control(position: Position, mu: float, least_gain: float) -> BetterControl | None:
    nlp = position.nlp
    equations, controls = nlp.instance.equations, nlp.instance.controls
    if not equations.structure.controls:
        return None
    if revived := _revived(position, mu, least_gain):
        return revived
    if not equations.movable_switches.any() and is_convex_in_controls(nlp, position.point):
        return None
    tau, weights, count = nlp.grid.tau, nlp.grid.weights, max(_TIMES, 4 * equations.segments)
    few = np.searchsorted(tau[:-1], (np.arange(count) + 0.5) / count)
    if _falls(position, mu, few)[0].mean() <= least_gain:
        return None
    falls, z = _falls(position, mu, np.arange(len(tau)))
    if (gain := float(weights @ falls)) <= least_gain:
        return None
    trajectory = replace(position.trajectory, controls=z[:, controls])
    return BetterControl(gain, float(tau[falls.argmax()]), trajectory)


def _revived(position: Position, mu: float, least_gain: float) -> BetterControl | None:
    """In a phase of no length the controls have no effect. Better ones may give it some."""
    nlp, point = position.nlp, position.point
    instance, grid = nlp.instance, nlp.grid
    if len(instance.equations.structure.phases) == 1:
        return None
    segments = instance.equations.timeline.free_segments
    usual = instance.timing(position.trajectory.parameters).lengths.mean()
    for segment, index in zip(segments, nlp.layout.parameter_index[-len(segments) :]):
        if point.x[index] * nlp.sizes[index] > _VANISHED * usual:
            continue
        x, points = point.x.copy(), np.flatnonzero(grid.point_segments == segment)
        x[index] = unit = usual / nlp.sizes[index]
        falls, z = _falls(Position(nlp, replace(point, x=x), position.at), mu, points)
        # What that length costs with the present controls is the force of its lower bound.
        price = unit * nlp.gradient(position.at, point.lam, 0 * point.eta)[index]
        if (gain := _REVIVED * float(grid.weights[points] @ falls - max(price, 0.0))) > least_gain:
            x[index] *= _REVIVED
            trajectory = nlp.trajectory(x)
            trajectory.controls[points] = z[:, instance.controls]
            return BetterControl(gain, float(grid.tau[points[0]]), trajectory)
    return None


def _falls(position: Position, mu: float, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At these points: by how much an admissible control lowers H, and z with that control."""
    nlp = position.nlp
    instance, part = nlp.instance, nlp.instance.equations.point
    z = _candidates(position, points)
    flat = z.reshape(-1, z.shape[2])
    tau = np.tile(instance.evaluation_tau(nlp.grid)[points], len(z))
    if instance.algebraic:
        flat[:] = consistent(instance, flat, tau, instance.algebraic)
    if part.lifted.size:
        flat[:, part.lifted] = tabulate(part.exact, flat, tau, instance.constants)[0]
    rows = instance.values(flat, tau).reshape(*z.shape[:2], -1)
    lam = position.multipliers(mu).lam[points, instance.states]
    first = 1 + instance.states.stop  # of the constraints
    hamiltonian = (rows[..., 0] + (lam * rows[..., 1:first]).sum(axis=2)) / nlp.scaling.objective
    scaled = rows / nlp.scaling.point_rows
    unequal = np.arange(scaled.shape[2]) >= part.block.inequalities.start
    breach = np.where(unequal, np.maximum(-scaled, 0.0), np.abs(scaled))[..., first:]
    admissible = (breach <= breach[0] + _BREACH).all(axis=2) & np.isfinite(hamiltonian)
    falls = np.where(admissible, hamiltonian[0] - hamiltonian, 0.0)
    return falls.max(axis=0), z[falls.argmax(axis=0), np.arange(len(points))]


def _candidates(position: Position, points: np.ndarray) -> np.ndarray:
    """z as (candidate, point, entry). The first candidate is the answer's own control."""
    nlp = position.nlp
    instance, count = nlp.instance, len(nlp.instance.problem.structure.controls)
    own = slice(instance.controls.start, instance.controls.start + count)
    z = position.trajectory.points()[points]
    lower, upper = instance.box(nlp.grid.point_segments[points], own)
    reach = _REACH * nlp.scaling.sizes[own]
    low = np.where(np.isfinite(lower), lower, z[:, own] - reach)
    high = np.where(np.isfinite(upper), upper, z[:, own] + reach)
    # Shares of each range, where NaN keeps a control as it is.
    alone = np.where(np.eye(count, dtype=bool), _LEVELS[:, None, None], np.nan).reshape(-1, count)
    shares = np.vstack([np.full(count, np.nan), alone, _mixtures(count)])[:, None]
    shares[..., [index - own.start for index in instance.algebraic]] = np.nan  # they follow
    candidates = z[None].repeat(len(shares), axis=0)
    candidates[..., own] = np.where(np.isnan(shares), z[:, own], low + shares * (high - low))
    if instance.equations.closings:  # a control can rest on a closed kink that it should leave
        nudged = z[None].repeat(len(_NUDGES) * count, axis=0)
        moves = np.kron(_NUDGES[:, None], np.diag(nlp.scaling.sizes[own]))[:, None]
        nudged[..., own] = np.clip(z[:, own] + moves, lower, upper)
        return np.concatenate([candidates, nudged])
    return candidates


@cache
def _mixtures(count: int) -> np.ndarray:
    return np.random.default_rng(0).choice(_LEVELS[::3], (_MIXTURES * (count > 1), count))
