"""Solutions and iterates as plot data, and as HoloViews figures."""

from __future__ import annotations

import importlib
from typing import Any

__all__ = ["plot_solution"]


def plot_solution(solution: Any, all_limits: bool) -> Any:
    """The figure of a solution of either kind, as a HoloViews object."""
    # Each kind has a package of its name, so that one never loads the other's libraries.
    figure = importlib.import_module(f"{__name__}.{solution.problem.kind}.figure")
    return figure.plot_solution(solution, all_limits)
