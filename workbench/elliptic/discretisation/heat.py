"""The heat equation ∂y/∂t + Λy = load, as an equation on space and time.

Crank–Nicolson steps of length Δt hold load and state at their midpoints. They do not damp what is
rough in the initial state or the final cost, so the first and the last step are each two implicit
Euler steps (Rannacher's smoothing). Every step solves with Λ + 2/Δt, and the order stays two.

A field has one slice of nodes after another: the initial time, and then each step's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from workbench.elliptic.discretisation.space import BoundaryData, Equation


@dataclass(frozen=True)
class Clock:
    end: float
    steps: int

    @cached_property
    def reflections(self) -> np.ndarray:
        """For each slice: 1 if it is the middle of its step, and 0 if it is the end."""
        return np.pad(np.ones(self.steps - 2), (3, 2))

    @cached_property
    def spans(self) -> np.ndarray:
        """The time that each slice stands for."""
        return np.append(0, (1 + self.reflections[1:]) * self.end / (2 * self.steps))

    @cached_property
    def times(self) -> np.ndarray:
        halves = np.cumsum(1 + self.reflections) - 1 - self.reflections
        return self.end * (halves / halves[-1])


class HeatEquation:
    def __init__(self, clock: Clock, steps: Sequence[Equation]) -> None:
        """`steps` has the equation of Λ + 2/Δt for each slice."""
        self.clock, self._steps, self._rate = clock, steps, 2 * clock.steps / clock.end
        self.weights = np.outer(clock.spans, steps[0].weights).ravel()
        self.free = np.outer(clock.spans > 0, steps[0].free).ravel()
        self.loaded = np.outer(clock.spans > 0, steps[0].loaded).ravel()

    @classmethod
    def of(cls, steady: Equation, clock: Clock) -> HeatEquation:
        return cls(clock, [steady.shifted(2 * clock.steps / clock.end)] * len(clock.times))

    def _slices(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(len(self._steps), 1, -1)

    def solve(self, load: np.ndarray, boundary: BoundaryData | None = None) -> np.ndarray:
        loads, state = self._slices(load), self._slices(np.zeros(load.shape))
        data: Sequence[BoundaryData | None] = [None] * len(loads)
        if boundary:
            data = list(map(BoundaryData, *map(self._slices, boundary)))
            state[0] = self._slices(boundary.values)[0]
        level = state[0]  # the state between two steps
        for k in range(1, len(loads)):
            state[k] = self._steps[k].solve(loads[k] + self._rate * level, data[k])
            level = state[k] + self.clock.reflections[k] * (state[k] - level)
        return state.reshape(load.shape)

    def solve_adjoint(self, load: np.ndarray) -> np.ndarray:
        """The transpose of each line of `solve`, from the last to the first."""
        loads, p = self._slices(load), self._slices(np.zeros(load.shape))
        level = np.zeros_like(p[0])
        for k in range(len(loads) - 1, 0, -1):
            span, reflection = self.clock.spans[k], self.clock.reflections[k]
            p[k] = self._steps[k].solve_adjoint(loads[k] + (1 + reflection) / span * level)
            level = self._rate * span * p[k] - reflection * level
        p[0] = p[1]  # it has no weight, and is only shown
        return p.reshape(load.shape)

    def shifted(self, rate: float | np.ndarray) -> HeatEquation:
        rates = self._slices(rate + np.zeros(len(self.weights)))
        return HeatEquation(self.clock, [s.shifted(r[0]) for s, r in zip(self._steps, rates)])

    def pencil(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Adding each step's equation to the next eliminates the states between the steps."""
        count, free = len(self._steps) - 1, self._steps[0].free
        states: list[list] = [[None] * count for _ in range(count)]
        loads: list[list] = [[None] * (count + 1) for _ in range(count)]
        for k, step in enumerate(self._steps[1:]):
            states[k][k], loads[k][k + 1] = matrix, mass = step.pencil()
            if k + 1 < count:
                reflection = self.clock.reflections[k + 1]
                states[k + 1][k] = (
                    reflection * matrix - (1 + reflection) * self._rate * mass[:, free]
                )
                loads[k + 1][k + 1] = reflection * mass
        loads[0][0] = 0 * loads[0][1]
        return sparse.block_array(states, format="csr"), sparse.block_array(loads, format="csr")
