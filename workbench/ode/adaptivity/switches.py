"""Switches that the mesh holds in place.

Where the Hamiltonian is not convex in the controls, as when a car reverses and steers at once, a
switch cannot cross a collocation point by small steps. Every place is then a local optimum of the
discrete problem. The Hamiltonian's jump is the cost's derivative by the switching time, and the
mesh moves with the switch until that jump vanishes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.ode.newton.curvature import is_convex_in_controls
from workbench.ode.newton.system import Position, remembered

_JUMP, _DRIFT = 0.05, 0.25  # of a control's size: the least jump, and the most drift
_RIDGE = 1e-3  # of the objective's size: the Hamiltonian halfway, over its mean on the two sides
_SAME_SWITCH = 1e-3  # in τ: jumps this close together are one switch
_REACH = 0.3  # of the way to the next switch
_BASE = 0.02  # in τ, over which the jump's rate of change is measured


@dataclass(frozen=True, eq=False)
class PinnedSwitches:
    """For each such switch, in τ and scaled units."""

    places: np.ndarray
    slopes: np.ndarray  # of the cost, by the place
    curvatures: np.ndarray
    radius: float = 0.03  # the longest move for which they are trusted

    @property
    def moves(self) -> np.ndarray:
        gaps = np.diff(self.places, prepend=0.0, append=1.0)
        room = np.minimum(_REACH * gaps, self.radius)
        return np.clip(-self.slopes / self.curvatures, -room[:-1], room[1:])

    @property
    def gain(self) -> float:
        """By how much the cost would fall."""
        return float(np.abs(self.slopes @ self.moves))

    def after(self, former: PinnedSwitches) -> PinnedSwitches:
        """With the curvatures that a good move has shown."""
        if len(former.places) != len(self.places):
            return self
        secants = (self.slopes - former.slopes) / (self.places - former.places)
        curvatures = np.fmax(np.nan_to_num(secants, posinf=0.0), former.curvatures / 3)
        moved = self.places - former.places
        # Past the minimum, it lies within the move just made.
        passed = self.slopes @ moved > 0
        radius = np.abs(moved).max() / 2 if passed else min(1.5 * former.radius, 0.1)
        return PinnedSwitches(self.places, self.slopes, curvatures, radius)

    def warped(self, breaks: np.ndarray, keep: np.ndarray) -> np.ndarray:
        """The breaks, stretched so that each switch makes its move. Those in `keep` stay."""
        fixed = np.r_[0.0, keep, 1.0]
        room = _REACH * np.abs(self.places[:, None] - fixed).min(axis=1)
        knots = np.r_[fixed, self.places]
        order = np.argsort(knots)
        moves = np.r_[0 * fixed, np.clip(self.moves, -room, room)]
        return breaks + np.interp(breaks, knots[order], moves[order])


@remembered
def pinned_switches(position: Position, mu: float) -> PinnedSwitches | None:
    nlp = position.nlp
    instance, tau = nlp.instance, nlp.grid.tau
    controls = position.point.x[nlp.layout.control_index]
    jumps = np.abs(np.diff(controls, axis=0)).max(axis=1, initial=0.0)
    jumps[nlp.grid.scheme.stages * nlp.grid.breaks_at(instance.marks) - 1] = 0.0
    if not (left := np.flatnonzero(jumps > _JUMP)).size:
        return None
    if not instance.equations.movable_switches.size and is_convex_in_controls(nlp, position.point):
        return None
    # Points in between, in a tiny interval, belong to the same switch.
    apart = np.diff(tau[left]) > _SAME_SWITCH
    left, right = left[np.r_[True, apart]], left[np.r_[apart, True]] + 1
    z = position.trajectory.points()
    lam = position.multipliers(mu).lam[:, instance.states]
    block, sizes = instance.equations.point.block, nlp.scaling.point_rows
    before, after = z[left, instance.controls], z[right, instance.controls]
    # Both sides are compared at one time, so take out what the controls drift in between.
    beyond = np.minimum(right + 1, len(tau) - 1)
    drift = z[beyond, instance.controls] - after
    drift *= np.abs(drift) < _DRIFT * nlp.scaling.sizes[instance.controls]
    lag = (tau[right] - tau[left]) / np.maximum(tau[beyond] - tau[right], 1e-300)
    after = after - np.minimum(lag, 2.0)[:, None] * drift
    after = np.clip(after, *instance.box(nlp.grid.point_segments[left], instance.controls))
    clock = instance.evaluation_tau(nlp.grid)

    def hamiltonian(at: np.ndarray, control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H with other controls at these points, and by how much they break a constraint."""
        changed = z[at]
        changed[:, instance.controls] = control
        rows = instance.values(changed, clock[at])
        value = rows[:, 0] + (lam[at] * rows[:, 1 : 1 + lam.shape[1]]).sum(axis=1)
        rows = (rows / sizes)[:, 1 + lam.shape[1] :]
        unequal = np.arange(1 + lam.shape[1], len(sizes)) >= block.inequalities.start
        return value / sizes[0], np.where(unequal, -rows, np.abs(rows)).max(axis=1, initial=0.0)

    values, breaches = hamiltonian(
        np.tile(left, 3), np.vstack([before, after, (before + after) / 2])
    )
    own, other, middle = values.reshape(3, -1)
    held = (middle - (own + other) / 2 > _RIDGE) & (breaches.reshape(3, -1)[1] < _JUMP)
    if not held.any():
        return None
    earlier, later = (np.searchsorted(tau[:-1], tau[left] + side * _BASE) for side in (-1, 1))
    rise = [hamiltonian(at, before)[0] - hamiltonian(at, after)[0] for at in (earlier, later)]
    rate = (rise[1] - rise[0]) / (tau[later] - tau[earlier])
    return PinnedSwitches(tau[left][held], (own - other)[held], np.fmax(np.abs(rate), _RIDGE)[held])
