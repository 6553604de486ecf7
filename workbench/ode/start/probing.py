"""How large each unknown is, found by moving it and watching the formulas.

Every rule scales with the user's units, so that a change of units leaves the scaled problem alone.
An unknown about which nothing is given gets the size at which it starts to matter.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from workbench.model.ode.waypoints import waypoints
from workbench.ode.collocation.scaling import at_ends, places, some_readings, typical
from workbench.ode.formulas.instance import Instance, Readings, Trajectory
from workbench.ode.formulas.pointwise import tabulate

_PROBES = 10.0 ** np.arange(-15.0, 15.1, 0.5)  # moves that span any choice of units
_MILD = 30.0  # a rate of decay in τ: a size that overlooks less does no harm
_TOGETHER = 6  # unknowns in one evaluation; more would only take memory
_FEW = 8  # segments; of more, each gives one sample


def guessed_sizes(instance: Instance, guess: Trajectory) -> np.ndarray:
    """The size of each unknown, before anything is solved."""
    states, lower, upper = instance.states, instance.lower, instance.upper
    tau = places(instance)[:: 1 if guess.grid.segments <= _FEW else 3]
    z = guess.at(tau)
    point = _Response(
        lambda moved: instance.values(moved, tau[np.arange(len(moved)) % len(tau)]),
        z,
        lower,
        upper,
        instance.clock.start,
    )
    cap = np.where(upper > lower, (upper - lower) / 2, np.inf)
    data = np.vstack([guess.states, instance.given("initial"), instance.given("final")])
    for state, _, value, _ in waypoints(instance.problem.structure, instance.equations.timeline):
        data = np.vstack([data, np.full(states.stop, np.nan)])
        data[-1, state] = instance.problem.number(value)
    magnitude = np.abs(z).max(axis=0)
    magnitude[states] = np.nanmax(np.abs(data), axis=0)
    travel = np.nanmax(data, axis=0) - np.nanmin(data, axis=0)
    is_state = np.arange(len(lower)) < states.stop

    # A state's size is how far it moves; its distance from zero stands in until that is known.
    sizes = np.zeros(len(lower))
    sizes[states] = np.where(travel > 1e-9 * magnitude[states], travel, 0.0)
    provisional = (sizes == 0) & is_state & (magnitude > 0)
    sizes[provisional] = magnitude[provisional]
    sizes[instance.lengths] = magnitude[instance.lengths]
    sizes[instance.times] = instance.timing(guess.parameters).duration
    sizes = np.minimum(sizes, cap)

    # A state covers its size once, or as often as given values at the knots make it turn.
    rises = np.diff(guess.states[guess.grid.end_rows], axis=0)[::2] * guess.grid.segments
    speeds = np.where(sizes[states] > 0, np.sqrt((rises**2).mean(axis=0)), 0.0)
    if instance.readings:  # a few samples show how they swing, and more would show their noise
        swings = np.diff(guess.at(np.linspace(0, 1, 21))[:, states], axis=0)
        speeds = np.abs(swings).sum(axis=0) * (sizes[states] > 0)
    turns = np.where(sizes[states] > 0, 1, guess.grid.segments)

    depends = instance.equations.point.block.depends

    def to_move_states() -> np.ndarray:
        goals = np.zeros(point.base.shape[1])
        rates = slice(1, 1 + states.stop)
        goals[rates] = (sizes[states] > 0) * np.max(
            [
                turns * sizes[states],
                settling.decay / _MILD * sizes[states],
                speeds,
                typical(point.base)[rates],
            ],
            axis=0,
        )
        found = np.zeros(len(sizes))
        drives = np.flatnonzero((goals > 0) @ depends & (sizes == 0)).tolist()
        point.probe(drives)
        found[drives] = [point.reach(index, goals) for index in drives]
        return np.maximum(found, (found > 0) * magnitude)

    def fill(*rules: Callable[[], np.ndarray]) -> None:
        """Apply the first rule that gives an unknown its size, again and again."""
        while not sizes.all():
            proposals = (np.minimum(np.where(sizes > 0, 0.0, rule()), cap) for rule in rules)
            if (proposed := next(filter(np.any, proposals), None)) is None:
                return
            sizes[:] += proposed

    settling = _Settling(instance, z, tau)
    spreading = (
        lambda: settling.motion(point, sizes),
        to_move_states,
        lambda: _motion(point, sizes, states.stop),
    )
    fill(
        *spreading,
        lambda: np.where(
            is_state, 0.0, np.maximum(magnitude, np.where(np.isfinite(cap), cap, 0.0))
        ),
        lambda: _Rows(instance, guess, point).first_to_matter(sizes),
    )
    while not sizes.all():
        # The problem is homogeneous in the rest, but for the balance of its cost's terms.
        former = sizes.copy()
        sizes[np.flatnonzero(sizes == 0)[-1]] = 1.0
        fill(*spreading)
        sizes[former == 0] *= _Rows(instance, guess, point).balance(sizes - former)

    # Rates at a guess overstate the motion of a state that swings, so they count only in part.
    for _ in range(2):
        reach = _motion(point, sizes, states.stop)
        moving = np.minimum(
            reach, np.maximum(np.where(magnitude > 0, magnitude, sizes), reach / 100)
        )
        former = sizes
        sizes = np.minimum(
            np.where(provisional & (reach > 0), moving, np.maximum(sizes, moving)), cap
        )
        if np.array_equal(sizes, former):
            break
    return sizes


class _Response:
    """How much each row of a block changes when one unknown moves away from the samples z."""

    def __init__(
        self,
        rows: Callable[[np.ndarray], np.ndarray],
        z: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        single: int | None = None,
    ) -> None:
        """The unknowns after the first `single` ones move together, as each sample feels few."""
        self._single = single
        self._rows, self._z, self._lower, self._upper = rows, z, lower, upper
        self.base = rows(z)
        self._changes: dict[int, np.ndarray] = {}

    def to(self, steps: np.ndarray) -> np.ndarray:
        """The change for each row of `steps`, taken both ways, as (way and sample, step, row)."""
        # A large batch rounds differently from a small one, so it gets its own step of zero.
        steps = np.vstack([0 * steps[:1], steps])
        moved = self._z + np.multiply.outer([1, -1], steps)[:, :, None]
        values = self._rows(moved.clip(self._lower, self._upper).reshape(-1, self._z.shape[1]))
        values = values.reshape(2, len(steps), *self.base.shape)
        change = values[:, 1:] - values[:, :1]
        return change.transpose(0, 2, 1, 3).reshape(-1, len(steps) - 1, change.shape[-1])

    def to_each(self, moves: np.ndarray) -> np.ndarray:
        steps = np.diag(moves)
        if self._single is not None and self._single < len(moves):
            steps = np.vstack([steps[: self._single], steps[self._single :].sum(axis=0)])
        return self.to(steps)

    def level(self) -> np.ndarray:
        """The size of each row at the samples; zero if it vanishes but for rounding."""
        noise = typical(self.to_each(1e-9 * np.abs(self._z).max(axis=0))).sum(axis=0)
        return np.where(typical(self.base) > noise, typical(self.base), 0.0)

    def to_probes(self, index: int) -> np.ndarray:
        """The largest change of each row within each of `_PROBES`."""
        self.probe([index])
        return self._changes[index]

    def probe(self, indices: list[int]) -> None:
        """Prepare `to_probes`, for a few unknowns at a time."""
        new = [index for index in indices if index not in self._changes]
        for first in range(0, len(new), _TOGETHER):
            some = new[first : first + _TOGETHER]
            steps = np.zeros((len(some), len(_PROBES), self._z.shape[1]))
            steps[np.arange(len(some)), :, some] = _PROBES
            change = np.abs(self.to(steps.reshape(-1, steps.shape[2])))
            change = np.where(np.isfinite(change), change, 0).max(0).reshape(*steps.shape[:2], -1)
            self._changes.update(zip(some, np.maximum.accumulate(change, axis=1)))

    def reach(self, index: int, goals: np.ndarray) -> float:
        """The least move that changes a row by its goal, or half as much as any move does."""
        known = goals > 0
        effect = (self.to_probes(index)[:, known] / goals[known]).max(axis=1, initial=0.0)
        if not effect[-1] > 0:
            return 0.0
        goal = min(1.0, effect[-1] / 2)
        above = max(int(np.searchsorted(effect, goal)), 1)
        logs = np.log(np.maximum(effect[above - 1 : above + 1], 1e-300))
        return float(np.exp(np.interp(np.log(goal), logs, np.log(_PROBES[above - 1 : above + 1]))))


def _motion(point: _Response, sizes: np.ndarray, states: int) -> np.ndarray:
    """How far the states move, at the guess and when the other unknowns move by their sizes."""
    change = typical(point.to_each(sizes / 2)[..., 1 : 1 + states])
    own = np.diagonal(change)
    drive = typical(point.base)[1 : 1 + states] + (change - np.eye(*change.shape) * own).sum(axis=0)
    # A state that decays quickly follows its drive only that far.
    decay = np.divide(own, sizes[:states], out=0 * own, where=own > 0)
    return np.concatenate([drive / np.maximum(1.0, decay), np.zeros(len(sizes) - states)])


class _Settling:
    """States that decay within the horizon, and so settle where their drives balance.

    In a rod of many cells each is driven by its neighbours. From cell to cell the other rules would
    multiply their error, so these sizes come from one linear system.
    """

    def __init__(self, instance: Instance, z: np.ndarray, tau: np.ndarray) -> None:
        block, count = instance.equations.point.block, instance.states.stop
        self._matrix = np.zeros((count, count))
        if block.depends[1 : 1 + count].diagonal().any():
            kept = (block.rows >= 1) & (block.rows <= count) & (block.columns < count)
            rows, columns = block.rows[kept] - 1, block.columns[kept]
            slopes = block.linearize(z, tau, instance.constants)[1][:, kept]
            self._matrix[rows, columns] = np.where(
                rows == columns, 1 - slopes.max(axis=0), -typical(slopes)
            )

    @property
    def decay(self) -> np.ndarray:
        """Each state's rate of decay, which a drive must outweigh to move it."""
        return self._matrix.diagonal() - 1

    def motion(self, point: _Response, sizes: np.ndarray) -> np.ndarray:
        count, found = len(self._matrix), np.zeros(len(sizes))
        own = np.flatnonzero((self._matrix.diagonal() > 2) & (sizes[:count] == 0))
        if len(own) > 1:
            drive = typical(point.base) + typical(point.to_each(sizes / 2)).sum(axis=0)
            with suppress(np.linalg.LinAlgError):
                found[own] = np.linalg.solve(self._matrix[np.ix_(own, own)], drive[1 + own])
        return found * (found >= 0).all()  # else they swing or grow


def _model_response(
    instance: Instance, guess: Trajectory, readings: Readings
) -> tuple[_Response, np.ndarray]:
    """Of the measurements' models, and the sizes of their readings."""
    some = some_readings(readings.data)

    def model(z: np.ndarray) -> np.ndarray:
        data = np.resize(some, (len(z), some.shape[1]))
        return tabulate(readings.misfit.model, z, data, instance.constants)[0]

    response = _Response(model, guess.at(some[:, 0]), instance.lower, instance.upper)
    return response, typical(readings.values)


class _Rows:
    """The cost and constraints of both blocks, for unknowns that the dynamics say nothing of."""

    def __init__(self, instance: Instance, guess: Trajectory, point: _Response) -> None:
        lower, upper = (at_ends(instance, limit) for limit in (instance.lower, instance.upper))
        self._point, self._ends = point, _Response(instance.end_values, guess.ends(), lower, upper)
        self._owners = at_ends(instance, np.arange(len(instance.lower)))
        self._models = [_model_response(instance, guess, own) for own in instance.readings]

    def _places(self, index: int) -> list[int]:
        return np.flatnonzero(self._owners == index).tolist()

    def first_to_matter(self, sizes: np.ndarray) -> np.ndarray:
        """The move that changes some row by as much as its value at the guess."""
        goals = self._point.level(), self._ends.level()
        goals[0][0] = goals[1][0] = goals[0][0] + goals[1][0]
        found = np.zeros(len(sizes))
        for index in np.flatnonzero(sizes == 0).tolist():
            moves = [self._ends.reach(place, goals[1]) for place in self._places(index)]
            moves += [response.reach(index, level) for response, level in self._models]
            found[index] = min(
                filter(None, [self._point.reach(index, goals[0]), *moves]), default=0.0
            )
        return found

    def balance(self, sizes: np.ndarray) -> float:
        """The common factor on these sizes at which the unknowns weigh most alike in the cost."""
        factors, weights = 10.0 ** np.array(sorted(np.arange(-9, 9.1, 0.25), key=abs)), []
        for index in np.flatnonzero(sizes).tolist():
            cost = self._point.to_probes(index)[:, 0]
            for place in self._places(index):
                cost = cost + self._ends.to_probes(place)[:, 0]
            if cost.any():
                logs = np.log(np.maximum(cost, 1e-300))
                weights.append(np.interp(np.log(factors * sizes[index]), np.log(_PROBES), logs))
        if len(weights) < 2:
            return 1.0
        spread = np.ptp(weights, axis=0)
        return float(factors[np.argmax(spread < spread.min() + 0.5)])
