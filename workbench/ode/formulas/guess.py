"""First trajectories: the user's guess, completed, and moved to where Newton's method can start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.ode.structure import Variable
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.grid import Grid


def plain_guess(
    instance: Instance, grid: Grid, stretch: float = 1.0, use_guess: bool = True
) -> Trajectory:
    """The given guesses; else a line through the fixed ends, else mid-range, else zero.

    A free duration is `stretch` times as long as guessed.
    Unless `use_guess`, other guesses and ranges are ignored.
    """
    lower, upper = instance.lower, instance.upper
    boxed = np.isfinite(lower) & np.isfinite(upper)
    default = np.zeros(len(lower))
    if use_guess:
        default[boxed] = (lower[boxed] + upper[boxed]) / 2
    if instance.equations.free_time:
        end = instance.variables[len(lower) - 1]
        if end.guess:
            default[-1] = instance.problem.number(end.guess[0]) - instance.start
        if not default[-1] > 0:
            default[-1] = 2 * lower[-1] or 1.0
        default[-1] = np.clip(stretch * default[-1], lower[-1], upper[-1])
    duration = instance.duration(default)

    def column(index: int, tau: np.ndarray) -> np.ndarray:
        variable = instance.variables.get(index)
        values = np.full(len(tau), default[index])
        if variable is not None and variable.name != "tf":
            values += (
                _guessed(
                    instance,
                    variable if use_guess else replace(variable, guess=()),
                    tau,
                    duration,
                    default[index],
                )
                - values
            )
        return np.clip(np.where(np.isfinite(values), values, 0.0), lower[index], upper[index])

    def columns(group: slice, tau: np.ndarray) -> np.ndarray:
        rows = [column(index, tau) for index in range(group.start, group.stop)]
        return np.reshape(rows, (-1, len(tau))).T

    return complete(
        instance,
        Trajectory(
            grid,
            columns(instance.states, grid.state_tau),
            columns(instance.controls, grid.tau),
            columns(instance.parameters, np.zeros(1))[0],
        ),
    )


def _guessed(
    instance: Instance, variable: Variable, tau: np.ndarray, duration: float, default: float
) -> np.ndarray | float:
    problem = instance.problem
    if len(variable.guess) == 1:
        clock = {"t": instance.start + duration * tau, "tf": instance.start + duration}
        with np.errstate(all="ignore"):
            names = {"pi": np.pi, **problem.constants, **clock}
            return variable.guess[0].evaluate(names, problem.numpy_functions)
    ends = variable.guess or [end for end in (variable.initial, variable.final) if end is not None]
    if not ends:
        return default
    first, last = problem.number(ends[0]), problem.number(ends[-1])
    return first + (last - first) * tau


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
        states[0, seen:] = 0.0
        states[1:, seen:] = np.cumsum(grid.weights[:, None] * rates, axis=0)
    if equations.margins:
        exact = tabulate(equations.ends.exact, completed.ends(), np.zeros(1), instance.constants)
        parameters[: equations.margins] = np.nan_to_num(exact[0][0], posinf=0, neginf=0)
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
    if instance.equations.free_time:
        level[-1] = 0.0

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
    margin = np.minimum(margin, (instance.upper - instance.lower) / 4)
    lower, upper = instance.lower + margin, instance.upper - margin
    moved = {
        name: np.clip(getattr(trajectory, name), lower[group], upper[group])
        for name in ("states", "controls", "parameters")
        for group in [getattr(instance, name)]
    }
    return replace(trajectory, **moved)


def undefined_row(instance: Instance, trajectory: Trajectory) -> str | None:
    """Names a formula without a finite value or derivative on the trajectory, if there is one."""
    equations = instance.equations
    for part, cost, z, tau in (
        (equations.point, "the running cost", trajectory.points(), trajectory.grid.tau),
        (equations.ends, "the terminal cost", trajectory.ends(), np.zeros(1)),
    ):
        values, slopes = part.block.linearize(z, tau, instance.constants)
        broken = ~np.isfinite(values).all(axis=0)
        if not broken.any():
            broken[part.block.rows[~np.isfinite(slopes).all(axis=0)]] = True
        if broken.any():
            return (cost, *part.equalities, *part.inequalities)[int(broken.argmax())]
    return None
