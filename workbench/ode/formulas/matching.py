"""Guesses for what the user left unguessed, from the equations that tie it to the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.ode.formulas.instance import Instance, Trajectory

_NEWTON_STEPS = 8  # parameters mostly enter linearly
_ROOT_STEPS = 30  # from afar, each step halves the distance to the root of a quadratic
_MET = 1e-6  # of an equality's terms
_STARTS = 1.0, -1.0, 1e4  # for a root that a bound, a pole or a flat stretch hides from zero
_SIZES = 3  # states whose size is tried as a start
_SLOPES = 200  # at most; denser readings are averaged, since a slope magnifies their noise
_WINDOWS = 40  # over which a measured state's rise is compared with its rate; more would see noise


def matched(instance: Instance, guess: Trajectory, use_guess: bool) -> Trajectory:
    """With the algebraic unknowns, and the speeds and parameters of a fit, that suit the rest."""
    unguessed = [
        index
        for index, variable in instance.variables.items()
        if not use_guess or all(formula.literal == 0 for formula in variable.guess)
    ]
    models = {own.model.text for own in instance.problem.structure.measurements}
    measured = [
        i
        for i in range(instance.states.stop)
        if i in instance.variables and instance.variables[i].name in models
    ]
    guess, speeds = _with_speeds(instance, guess, sorted({*unguessed} - {*measured}))
    measured += speeds
    if algebraic := [index for index in unguessed if instance.variables[index].algebraic]:
        z = consistent(instance, guess.points(), guess.grid.tau, algebraic, _STARTS)
        guess = replace(guess, controls=z[:, instance.controls])
    parameters = [index for index in unguessed if index >= instance.parameters.start]
    return (
        _with_parameters(instance, guess, parameters, measured)
        if measured and parameters
        else guess
    )


def _with_speeds(
    instance: Instance, guess: Trajectory, unknown: list[int]
) -> tuple[Trajectory, list[int]]:
    """Where x is measured and x′ = v, v starts on the readings' slope. Also gives each such v."""
    structure, states, found = instance.problem.structure, guess.states.copy(), []
    names = [state.name for state in structure.states]
    unguessed = {names[index]: index for index in unknown if index < len(names)}
    for own in structure.measurements:
        if own.model.text not in names:
            continue
        rate, *others = {p.dynamics[names.index(own.model.text)].text for p in structure.phases}
        times, groups = np.unique(own.t, return_inverse=True)
        if others or rate not in unguessed or len(times) < 3:
            continue
        groups //= -(-len(times) // _SLOPES)
        t, value = (np.bincount(groups, row) / np.bincount(groups) for row in (own.t, own.value))
        clock = instance.timing(guess.parameters).time_of(guess.grid.state_tau)
        states[:, unguessed[rate]] = np.interp(clock, t, np.gradient(value, t))
        found.append(unguessed[rate])
    return replace(guess, states=states), found


def _with_parameters(
    instance: Instance, guess: Trajectory, free: list[int], measured: list[int]
) -> Trajectory:
    """Gradient matching: the rates that hold only measured states should explain their rises."""
    block, grid = instance.equations.point.block, guess.grid
    hidden = np.delete(block.depends[:, : instance.controls.stop], measured, axis=1).sum(axis=1)
    if not (
        states := [i for i in measured if not hidden[1 + i] and np.ptp(guess.states[:, i]) > 0]
    ):
        return guess
    rows, sizes = np.add(states, 1), np.ptp(guess.states[:, states], axis=0)
    firsts = np.unique(np.linspace(0, grid.intervals, _WINDOWS, endpoint=False).astype(int))
    nodes = guess.states[:, states][grid.node_rows]
    rises = np.add.reduceat(nodes[:, -1] - nodes[:, 0], firsts)
    jacobian = np.zeros((len(grid.tau), *block.depends.shape))

    def summed(rates: np.ndarray) -> np.ndarray:
        return np.add.reduceat((rates.T * grid.weights).T, grid.scheme.stages * firsts)

    def fitted(start: np.ndarray | float) -> tuple[float, np.ndarray]:
        z, best, least = guess.points(), guess.parameters, np.inf
        z[:, free] = np.clip(start, instance.lower[free], instance.upper[free])
        for _ in range(_NEWTON_STEPS):
            values, jacobian[:, block.rows, block.columns] = block.linearize(
                z, grid.tau, instance.constants
            )
            miss = ((summed(values[:, rows]) - rises) / sizes).ravel()
            slopes = (summed(jacobian[:, rows][..., free]) / sizes[:, None]).reshape(len(miss), -1)
            if not (miss @ miss < 0.9 * least and np.isfinite(slopes).all()):
                break
            best, least = z[0, instance.parameters].copy(), miss @ miss
            norms = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
            step = np.linalg.lstsq(slopes / norms, miss, rcond=1e-6)[0] / norms
            z[:, free] = np.clip(z[:, free] - step, instance.lower[free], instance.upper[free])
        return least, best

    own = np.subtract(free, instance.parameters.start)
    fits = [fitted(guess.parameters[own])]
    if (fits[0][1][own] == guess.parameters[own]).any():
        # Zero can be a trap, as for K in x/(K + x). Such a parameter is about as large as a state.
        fits += map(fitted, {1.0, *(sizes[:_SIZES] / 3)})
    return replace(guess, parameters=min(fits, key=lambda fit: fit[0])[1])


def consistent(
    instance: Instance,
    z: np.ndarray,
    tau: np.ndarray,
    unknowns: list[int],
    starts: Sequence[float] = (),
) -> np.ndarray:
    """z with these entries moved by Newton's method, until the path equalities hold.

    Where it finds no root from z, it tries each of `starts`.
    """
    best, misses = _roots(instance, z, tau, unknowns)
    for start in starts:
        if (open_ := np.flatnonzero(misses > _MET)).size:
            other = z[open_]
            other[:, unknowns] = start
            found, own = _roots(instance, other, tau[open_], unknowns)
            met = own <= _MET
            best[open_[met]], misses[open_[met]] = found[met], own[met]
    return best


def _roots(
    instance: Instance, z: np.ndarray, tau: np.ndarray, unknowns: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The best iterate at each point, and its residuals relative to the terms that make them up."""
    block, z = instance.equations.point.block, z.copy()
    rows, box = slice(1 + instance.states.stop, block.equalities.stop), instance.box_at(tau)
    jacobian = np.zeros((len(z), *block.depends.shape))
    best, least = z.copy(), np.full(len(z), np.inf)
    for _ in range(_ROOT_STEPS):
        z[:, unknowns] = z[:, unknowns].clip(*box[..., unknowns])
        values, jacobian[:, block.rows, block.columns] = block.linearize(z, tau, instance.constants)
        slopes = np.nan_to_num(jacobian[:, rows], posinf=0, neginf=0)
        # The other equalities are for the controls to meet.
        values = values[:, rows] * (block.depends[rows][:, unknowns].any(axis=1))
        terms = np.abs(values) + np.abs(slopes * z[:, None]).sum(axis=2)
        miss = (np.abs(values) / np.maximum(terms, 1e-300)).sum(axis=1)
        better = miss < least
        best[better], least[better] = z[better], miss[better]
        if (least <= _MET).all():
            break
        z[:, unknowns] -= (
            np.linalg.pinv(slopes[..., unknowns]) @ np.nan_to_num(values[..., None])
        )[..., 0]
    return best, least
