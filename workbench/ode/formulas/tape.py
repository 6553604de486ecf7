"""A program tied to arrays, which evaluates a function at many points at once.

CasADi's own interpreter takes the points one by one, which is slower for all but a few.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from workbench.ode.formulas.program import Batch, Program
from workbench.ode.pool import Pooled

_CHUNK, _TABLE = 1024, 2**19  # the most points and numbers at a time, for the processor's cache
_MOST_KEPT = 48  # tables of at most 4 MB each

Step = tuple[Callable, tuple]


class _Workspace:
    """A program's table for some number of points, and its stages as calls on that table."""

    def __init__(self, program: Program, width: int) -> None:
        self.table = np.empty((program.height, width))
        self._gathered = np.empty((program.most_operands, width))
        self.once, self.early, self.late = map(self._steps, program.stages)

    def _steps(self, batches: Sequence[Batch]) -> list[Step]:
        table = self.table
        steps: list[Step] = []
        for operation, sources, target in batches:
            if sources.shape[1] == 1:  # a lone operation reads its rows where they are
                steps.append(
                    (operation, (*map(table.__getitem__, sources.flat), table[target.start]))
                )
                continue
            gathered = self._gathered[: sources.size].reshape(*sources.shape, -1)
            steps.append((table.take, (sources, 0, gathered, "clip")))
            steps.append((operation, (*gathered, table[target])))
        return steps


@lru_cache(maxsize=_MOST_KEPT)
def _pool(program: Program, width: int) -> deque[_Workspace]:
    return deque(maxlen=1)


class Tape:
    """The arrays have one row for each point, but the last input is common to all.

    It copies their columns, so it is quickest if they are in Fortran order.
    """

    def __init__(
        self,
        program: Program,
        count: int,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
    ) -> None:
        chunks = -(-count // min(_CHUNK, _TABLE // program.height + 1))
        width = -(-count // chunks)
        self._pooled = Pooled(_pool(program, width), lambda: _Workspace(program, width))
        space, table = self._pooled.item, self._pooled.item.table
        numbers = np.concatenate([inputs[-1], program.literals])
        table[program.starts[-2] :][: len(numbers)] = numbers[:, None]
        _play(space.once)
        # The table holds the early values of one chunk only.
        late = space.late if chunks == 1 else space.early + space.late
        self._early: list[Step] = []
        self._late: list[Step] = []
        for chunk in range(chunks):
            points = slice(start := min(chunk * width, count - width), start + width)
            loads: list[Step] = [
                (np.copyto, (table[first:end], array.reshape(count, -1)[points].T))
                for array, first, end in zip(inputs[:-1], program.starts, program.starts[1:])
            ]
            stores: list[Step] = [
                (table.take, (rows, 0, array[points].T, "clip"))
                for array, rows in zip(outputs, program.outputs)
            ]
            self._early += loads + space.early + stores[: program.early_outputs]
            self._late += loads + late + stores[program.early_outputs :]

    def run(self) -> None:
        _play(self._early)

    def finish(self) -> None:
        """The late outputs. The inputs that `run` needed must still be the same."""
        _play(self._late)


@np.errstate(all="ignore")
def _play(steps: Sequence[Step]) -> None:
    for operation, arguments in steps:
        operation(*arguments)
