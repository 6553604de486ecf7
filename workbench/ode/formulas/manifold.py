"""A guess that keeps the equalities on the states, as a pendulum's bob keeps to its circle.

A straight line between the ends cuts through the circle, and near the pivot the tension has no
value. Moving each point to the nearest on the circle would tear the line there. So the guess gets
the correction with the least mean square slope, which turns a line into a geodesic.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.formulas.instance import Instance, Trajectory

_POINTS = 13  # in a phase; the correction is smooth
_STEPS = 30  # those that bend a line through the pivot are short at first
_NUDGE = 0.05  # of a size, to choose a way round where two are equally good
_SETTLED = 1e-2  # of a size


def on_equalities(instance: Instance, guess: Trajectory, use_guess: bool) -> Trajectory:
    """In each phase in which the user has guessed none of the states that its equalities hold."""
    grid, states, problem = guess.grid, guess.states.copy(), instance.problem
    for index in sorted({reduced.phase for reduced in problem.reductions}):
        phase = problem.structure.phases[index]
        used = phase.behind(n for r in problem.reductions if r.phase == index for n in r.rule.names)
        held = [i for i, state in enumerate(phase.states) if state.name in used]
        unguessed = {s.name: i for i, s in enumerate(phase.states) if not (use_guess and s.guess)}
        if not (held and {*held} <= {*unguessed.values()}):
            continue
        first, last = instance.equations.timeline.knots_of(index)
        tau = np.linspace(first + 1e-9, last - 1e-9, _POINTS) / grid.segments
        own = (grid.state_segments >= first) & (grid.state_segments < last)
        z, t = guess.at(tau), instance.timing(guess.parameters).time_of(tau)
        for state, correction in zip(held, _correction(instance, z, tau, held).T):
            states[own, state] += np.interp(grid.state_tau[own], tau, correction)
            # The forces that keep the equalities depend on the speeds.
            if (speed := unguessed.get(phase.dynamics[state].text)) is not None and t[-1] > t[0]:
                speeds = np.gradient(z[:, state] + correction, t)
                states[own, speed] = np.interp(grid.state_tau[own], tau, speeds)
    return replace(guess, states=states)


def _correction(instance: Instance, z: np.ndarray, tau: np.ndarray, held: list[int]) -> np.ndarray:
    """Of the `held` entries of z, by the Gauss–Newton method. It is zero if that finds none."""
    block = instance.equations.kept[1]
    # One size for all: they are mostly lengths, and a small one would make the way round look long.
    size = np.ptp(z[:, held], axis=0).max() or np.abs(z[:, held]).max() or 1.0
    # The inverse of −d²/dτ². Its ends lie just outside, so the phase's ends can move if they must.
    place = np.linspace(1e-3, 1 - 1e-3, len(tau))
    green = np.minimum.outer(place, place) - np.outer(place, place)
    nudge = np.random.default_rng(0).uniform(0.5, 1, len(held))
    shift = _NUDGE * np.outer(np.sin(np.pi * place), nudge)
    jacobian = np.zeros((len(tau), *block.depends.shape))
    for _ in range(_STEPS):
        moved = z.copy()
        moved[:, held] += size * shift
        values, jacobian[:, block.rows, block.columns] = block.linearize(
            moved, tau, instance.constants
        )
        normals = jacobian[:, 1:, held] * size  # as (point, equality, state)
        needed = np.einsum("pes,ps->pe", normals, shift) - values[:, 1:]
        coupling = np.einsum("pq,pes,qfs->peqf", green, normals, normals).reshape(needed.size, -1)
        if not np.isfinite(coupling.sum() + needed.sum()):
            break
        coupling += np.diag(1e-9 * coupling.diagonal() + (coupling.diagonal() == 0))
        forces = np.linalg.solve(coupling, needed.ravel()).reshape(needed.shape)
        former, shift = shift, green @ np.einsum("pes,pe->ps", normals, forces)
        if np.abs(shift - former).max() < _SETTLED:
            return size * shift
    return np.zeros_like(shift)
