"""Solutions and iterates as plot data, and as HoloViews figures."""

from __future__ import annotations

import importlib
from typing import Any

__all__ = ["plot_solution", "solution_plots"]


def plot_solution(solution: Any, all_limits: bool) -> Any:
    """The figure of a solution of either kind, as a HoloViews object."""
    return _figure(solution).plot_solution(solution, all_limits)


def solution_plots(solution: Any) -> list[Any]:
    """What a figure of a solution of either kind shows, as plot data."""
    return _figure(solution).solution_plots(solution)


def _figure(solution: Any) -> Any:
    # Each kind has a package of its name, so that one never loads the other's libraries.
    return importlib.import_module(f"{__name__}.{solution.problem.kind}.figure")
