"""First trajectories: the user's guess, completed, and moved to where Newton's method can start."""

from __future__ import annotations

from functools import cache

import numpy as np

from workbench.model.ode.structure import SHARE, Variable
from workbench.model.ode.waypoints import waypoints
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.manifold import on_equalities
from workbench.ode.formulas.matching import matched
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.grid import Grid

_SHORTEST = 0.05  # of the mean length, for a segment that its guess leaves none


def plain_guess(
    instance: Instance, grid: Grid, stretch: float = 1.0, use_guess: bool = True
) -> Trajectory:
    """The given guesses; else lines through end values and readings, else mid-range, else zero.

    Free lengths are `stretch` times as long as guessed, as far as no given time holds them.
    Unless `use_guess`, other guesses and ranges are ignored.
    """
    structure, timeline = instance.equations.structure, instance.equations.timeline
    z = np.zeros(instance.parameters.stop)
    z[instance.clock] = _guessed_clock(instance, stretch, use_guess)
    guesser = _Guesser(instance, z[instance.parameters], use_guess)
    for index, variable in instance.variables.items():
        if index >= instance.parameters.start:
            z[index] = guesser.values(variable, index, np.zeros(1), 0)[0]

    def columns(group: slice, tau: np.ndarray, segments: np.ndarray) -> np.ndarray:
        table, phases = np.zeros((len(tau), len(z))), np.take(timeline.phases, segments)
        for number, phase in enumerate(structure.phases):
            own, rows = {v.name: v for v in (*phase.states, *phase.controls)}, phases == number
            for index, variable in instance.variables.items():
                if group.start <= index < group.stop and variable.name in own:
                    table[rows, index] = guesser.values(
                        own[variable.name], index, tau[rows], number
                    )
        return table[:, group]

    states = columns(instance.states, grid.state_tau, grid.state_segments)
    controls = columns(instance.controls, grid.tau, grid.point_segments)
    guessed = Trajectory(grid, states, controls, z[instance.parameters])
    guessed = complete(instance, on_equalities(instance, guessed, use_guess))
    return (
        guessed
        if structure.is_classic
        else complete(instance, matched(instance, guessed, use_guess))
    )


def _guessed_clock(instance: Instance, stretch: float, use_ranges: bool) -> np.ndarray:
    timeline = instance.equations.timeline
    if not instance.clock.start < instance.clock.stop:
        return np.empty(0)
    knots = instance.problem.schedule.guess(use_ranges)
    lengths, free = np.diff(knots), timeline.free_segments
    held = max((knot for knot, time in enumerate(timeline.times) if time), default=0)
    lengths[[segment for segment in free if segment >= held]] *= stretch
    lengths[free] = np.maximum(lengths[free], _SHORTEST * lengths.mean() * (lengths[free] <= 0))
    lengths[free] = lengths[free].clip(
        instance.lower[instance.lengths], instance.upper[instance.lengths]
    )
    knots[held + 1 :] = knots[held] + np.cumsum(lengths[held:])
    times = knots[timeline.free_knots].clip(
        instance.lower[instance.times], instance.upper[instance.times]
    )
    return np.append(times, lengths[free])


class _Guesser:
    def __init__(self, instance: Instance, parameters: np.ndarray, use_guess: bool) -> None:
        self._instance, self._problem, self._use_guess = instance, instance.problem, use_guess
        self._timing, timeline = instance.timing(parameters), instance.equations.timeline
        self._known = cache(self._known_values)
        self._waypoints = list(waypoints(instance.problem.structure, timeline))
        self._spans = [timeline.knots_of(index) for index in range(timeline.phases[-1] + 1)]

    def values(self, variable: Variable, index: int, tau: np.ndarray, phase: int) -> np.ndarray:
        """Of entry `index` of z, at times within one phase."""
        first, last = self._spans[phase]
        lower, upper = self._instance.box(np.array([first]))[:, 0, index]
        t, knots, problem = self._timing.time_of(tau), self._timing.knots, self._problem
        guess = variable.guess * self._use_guess
        if len(guess) == 1:
            share = (t - knots[0]) / self._timing.duration
            names = {"t0": knots[0], **problem.constants, "t": t, "tf": knots[-1], SHARE: share}
            with np.errstate(all="ignore"):
                values = guess[0].evaluate(names, problem.numpy_functions)
        elif points := list(zip(knots[[first, last]], map(problem.number, guess))) or self._known(
            index
        ):
            values = np.interp(t, *np.transpose(points))
        else:
            values = (
                (lower + upper) / 2
                if np.isfinite([lower, upper]).all() and self._use_guess
                else 0.0
            )
        return np.where(np.isfinite(values), values, np.zeros(len(t))).clip(lower, upper)

    def _known_values(self, index: int) -> list[tuple[float, float]]:
        """The given values and the readings of a state, in the order of time."""
        structure, found = self._problem.structure, []
        if index >= len(structure.states):
            return []
        for phase, span in zip(structure.phases, self._spans):
            ends = zip(
                self._timing.knots[list(span)],
                (phase.states[index].initial, phase.states[index].final),
            )
            found += [(t, self._problem.number(value)) for t, value in ends if value]
        for state, knot, value, is_exact in self._waypoints:
            if state == index and is_exact:
                found.append((self._timing.knots[knot], self._problem.number(value)))
        for measurement in structure.measurements:
            if measurement.model.tree[:2] == ("name", structure.states[index].name):
                found += zip(measurement.t, measurement.value)
        return sorted(found, key=lambda point: point[0])


def complete(instance: Instance, trajectory: Trajectory, integrals: bool = True) -> Trajectory:
    """Give the unknowns that the user does not see the values that they stand for."""
    equations, grid = instance.equations, trajectory.grid
    states, controls = trajectory.states.copy(), trajectory.controls.copy()
    parameters = trajectory.parameters.copy()
    completed = Trajectory(grid, states, controls, parameters)
    if (lifted := equations.point.lifted).size:
        exact = tabulate(equations.point.exact, completed.points(), grid.tau, instance.constants)
        controls[:, lifted - equations.states] = np.nan_to_num(exact[0], posinf=0, neginf=0)
    if integrals and (seen := len(instance.problem.structure.states)) < equations.states:
        rates = instance.values(completed.points(), grid.tau)[:, 1 + seen : 1 + equations.states]
        rates = np.nan_to_num(rates, posinf=0, neginf=0)
        states[:, seen:] = 0.0
        states[grid.inner_rows, seen:] = grid.weights[:, None] * rates
        states[:, seen:] = np.cumsum(states[:, seen:], axis=0)
    if count := equations.ends.lifted.size:
        exact = tabulate(equations.ends.exact, completed.ends(), np.zeros(1), instance.constants)
        parameters[:count] = np.nan_to_num(exact[0][0], posinf=0, neginf=0)
    return completed


def perturbed(
    instance: Instance, trajectory: Trajectory, sizes: np.ndarray, strength: float, seed: int = 0
) -> Trajectory:
    """Add smooth noise, and move inside the bounds.

    Plain guesses are full of zeros and symmetries, where derivatives vanish or do not exist.
    """
    random = np.random.default_rng(seed)
    level, slope = random.uniform(0.5, 1, (2, len(sizes))) * random.choice([-1, 1], (2, len(sizes)))
    level, slope = strength * sizes * level, 0.4 * strength * sizes * slope
    level[instance.clock] = 0.0

    def moved(values: np.ndarray, group: slice, tau: np.ndarray) -> np.ndarray:
        return values + level[group] + slope[group] * (2 * tau[:, None] - 1)

    grid = trajectory.grid
    noisy = Trajectory(
        grid,
        moved(trajectory.states, instance.states, grid.state_tau),
        moved(trajectory.controls, instance.controls, grid.tau),
        trajectory.parameters + level[instance.parameters],
    )
    return inside_bounds(instance, noisy, 0.02 * sizes)


def inside_bounds(
    instance: Instance, trajectory: Trajectory, margin: np.ndarray | float
) -> Trajectory:
    margin, grid = np.broadcast_to(margin, instance.lower.shape), trajectory.grid

    def moved(values: np.ndarray, group: slice, segments: np.ndarray) -> np.ndarray:
        lower, upper = instance.box(segments, group)
        own = np.minimum(margin[group], (upper - lower) / 4)
        return np.clip(values, lower + own, upper - own)

    return Trajectory(
        grid,
        moved(trajectory.states, instance.states, grid.state_segments),
        moved(trajectory.controls, instance.controls, grid.point_segments),
        moved(trajectory.parameters, instance.parameters, np.array([0]))[0],
    )


def undefined_row(instance: Instance, trajectory: Trajectory) -> str | None:
    """Names a formula without a finite value or derivative on the trajectory, if there is one."""
    equations = instance.equations
    names, first_end = equations.row_labels, sum(equations.point.block.counts)
    places = [
        (equations.point.block, names[:first_end], trajectory.points(), trajectory.grid.tau),
        (equations.ends.block, names[first_end:], trajectory.ends(), np.zeros(1)),
    ]
    for misfit, data in instance.readings:
        label = f"the model of {' or '.join(own.name for own in misfit.measurements)}"
        places.append((misfit.block, (label,), trajectory.at(data[:, 0]), data))
    for block, labels, z, tau in places:
        values, slopes = block.linearize(z, tau, instance.constants)
        broken = ~np.isfinite(values).all(axis=0)
        if not broken.any():
            broken[block.rows[~np.isfinite(slopes).all(axis=0)]] = True
        if broken.any():
            return labels[int(broken.argmax())]
    return None
