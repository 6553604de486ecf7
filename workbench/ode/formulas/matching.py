"""Guesses for what the user left unguessed, from the equations that tie it to the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.formulas.instance import Instance, Trajectory

_NEWTON_STEPS = 8  # these unknowns mostly enter linearly
_WINDOWS = 40  # over which a measured state's rise is compared with its rate; more would see noise


def matched(instance: Instance, guess: Trajectory, use_guess: bool) -> Trajectory:
    """With algebraic unknowns and the parameters of a fit that suit the states."""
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
    if algebraic := [index for index in unguessed if instance.variables[index].algebraic]:
        z = consistent(instance, guess.points(), guess.grid.tau, algebraic)
        guess = replace(guess, controls=z[:, instance.controls])
    parameters = [index for index in unguessed if index >= instance.parameters.start]
    return (
        _with_parameters(instance, guess, parameters, measured)
        if measured and parameters
        else guess
    )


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
    z, best, least = guess.points(), guess.parameters, np.inf
    jacobian = np.zeros((len(z), *block.depends.shape))

    def summed(rates: np.ndarray) -> np.ndarray:
        return np.add.reduceat((rates.T * grid.weights).T, grid.scheme.stages * firsts)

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
    return replace(guess, parameters=best)


def consistent(
    instance: Instance, z: np.ndarray, tau: np.ndarray, unknowns: list[int]
) -> np.ndarray:
    """z with these entries moved by Newton's method, until the path equalities hold."""
    block, z = instance.equations.point.block, z.copy()
    rows = slice(1 + instance.states.stop, block.equalities.stop)
    jacobian, last = np.zeros((len(z), *block.depends.shape)), np.full(len(z), np.inf)
    best = z.copy()
    for _ in range(_NEWTON_STEPS):
        values, jacobian[:, block.rows, block.columns] = block.linearize(z, tau, instance.constants)
        miss = np.abs(values[:, rows]).sum(axis=1)
        if not (better := miss < last / 2).any():
            break
        best[better], last[better] = z[better], miss[better]
        slopes = np.nan_to_num(jacobian[:, rows][..., unknowns], posinf=0, neginf=0)
        z[:, unknowns] -= (np.linalg.pinv(slopes) @ np.nan_to_num(values[:, rows, None]))[..., 0]
        z[:, unknowns] = z[:, unknowns].clip(*instance.box_at(tau)[..., unknowns])
    return best
