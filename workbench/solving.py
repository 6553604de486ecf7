"""What every solver and every solution has in common."""

from __future__ import annotations

import os
import re
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import param

from workbench import display
from workbench.status import Status

IterateT = TypeVar("IterateT")
SolutionT = TypeVar("SolutionT", bound="Solution")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """The result of a solve. A failed solve holds its last iterate."""

    problem: Any  # the immutable snapshot that was solved
    method: str  # the solver's name on the command line
    settings: Mapping[str, Any]
    status: Status
    message: str
    objective: float
    iterations: int
    seconds: float

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def warnings(self) -> tuple[str, ...]:
        """What there is to know about a success: doubts about the data, then about the solve."""
        remarks = re.split(r"(?<=\.) (?=[A-Z])", self.message)[1:]
        return (*self.problem.warnings, *remarks) if self.success else ()

    def report(self) -> dict[str, Any]:
        """The headline figures, as `workbench solve --json` prints them."""
        return {
            "success": self.success,
            "status": str(self.status),
            "message": self.message,
            "warnings": list(self.warnings),
            "objective": self.objective,
            "iterations": self.iterations,
            "seconds": self.seconds,
        }

    # The modules behind these methods build on this one, so each is imported when it is called.

    def plot(self, all_limits: bool = False) -> Any:
        """The solution as a HoloViews object. Limits that are never near are left out, or not."""
        from workbench.plots import plot_solution

        return plot_solution(self, all_limits)

    def save(self, path: str | os.PathLike) -> None:
        """Write the whole run to a .npz file, or export it in the format that the suffix names."""
        from workbench.storage.exports import save

        save(self, path)

    def to_bytes(self) -> bytes:
        """The content of a .npz file, for `load_solution`."""
        from workbench.storage.archive import packed

        return packed(self)

    def to_frame(self, t: Any = None) -> Any:
        """A pandas DataFrame, with a row for each time (`t`, if given) or mesh vertex."""
        from workbench.storage.exports import frame

        return frame(self, t)

    def to_csv(self) -> str:
        """The table of `to_frame` as CSV."""
        from workbench.storage.exports import csv_text

        return csv_text(self.to_frame())

    def to_html(self) -> str:
        """A report with the problem, the figures and the plots, as a page that works offline."""
        from workbench.storage.report import solution_page

        return solution_page(self)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.status}: objective={self.objective:.10g}, "
            f"{display.counted(self.iterations, 'step')} of {self.method}>"
        )

    def __str__(self) -> str:
        return display.as_text(self.problem.title, display.figures(self))

    def _repr_html_(self) -> str:
        return display.as_html(self.problem.title, display.figures(self))


class Run(Iterator[IterateT], Generic[IterateT, SolutionT]):
    """The iterates of one solve, computed on demand. `solution` is set once they run out."""

    def __init__(self, steps: Generator[IterateT, None, SolutionT]) -> None:
        self._steps = steps
        self.solution: SolutionT | None = None

    def __next__(self) -> IterateT:
        try:
            return next(self._steps)
        except StopIteration as end:
            if self.solution is None:
                self.solution = end.value
            raise StopIteration from None

    def finish(self) -> SolutionT:
        """Take the remaining steps."""
        for _ in self:
            pass
        assert self.solution is not None
        return self.solution


class Solver(param.Parameterized):
    """Settings of a method. A run copies them and the problem, so later changes do not reach it."""

    method = ""
    later_settings: tuple[str, ...] = ()  # those that format 1 of a sweep's folder does not know

    max_seconds = param.Number(
        default=300.0, bounds=(0, 86_400), inclusive_bounds=(False, True), doc="Time limit."
    )

    def __init__(self, **settings: Any) -> None:
        known = sorted(set(type(self).param) - {"name"})
        for name in settings.keys() - {"name", *known}:
            raise TypeError(
                f"{type(self).__name__} has no setting {name!r}; it has {', '.join(known)}"
            )
        super().__init__(**settings)

    def settings(self) -> dict[str, Any]:
        """The current settings, as keyword arguments that make an equal solver."""
        return {name: value for name, value in self.param.values().items() if name != "name"}

    def iterate(self, problem: Any, start: Any = None) -> Run:
        """Solve step by step, from the problem's guess or from the solution `start`."""
        raise NotImplementedError

    def solve(self, problem: Any, start: Any = None) -> Any:
        """Solve, from the problem's guess or from the solution `start`."""
        return self.iterate(problem, start).finish()
