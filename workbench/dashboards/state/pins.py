"""A run that is kept for comparison."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from workbench.dashboards.state.links import State
from workbench.errors import ProblemError
from workbench.solving import Run


@dataclass(eq=False)
class Pin:
    """A pin from a link has only its `run` at first, which the view's worker finishes."""

    problem: Any  # without the moved constants
    state: State
    solution: Any = None
    last: Any = None  # the run's last iterate
    run: Run | None = None

    def finish(self) -> None:
        run, self.run = self.run, None
        try:
            for iterate in run or ():
                self.last = iterate
        except ProblemError:
            return  # a link can ask for a mesh that the page refuses
        self.solution = self.solution or (run and run.solution)
