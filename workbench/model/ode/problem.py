"""Optimal control problems for ordinary differential equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from workbench.model.data.sources import Files
from workbench.model.ode.reading.reader import ODEReader
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.problem import Problem


class ODEProblem(Problem[ODESnapshot]):
    """An optimal control problem. The keyword arguments are the sections of a problem file:

    title, description, constants, tables, time, states, controls, algebraic, parameters,
    definitions, dynamics, objective, constraints, measurements, phases and scene. A formula is
    text, a number, a SymPy expression, or a Python function whose arguments are named quantities.

    >>> problem = ODEProblem(
    ...     constants={"alpha": 0.5},
    ...     time={"end": 1},
    ...     states={"x": {"initial": 1}},
    ...     controls={"u": {"min": -1}},
    ...     dynamics={"x": lambda x, u: x / 2 + u},
    ...     objective={"running": "x^2 + alpha*u^2"},
    ... )
    >>> problem.alpha = 0.1
    """

    @classmethod
    def read(cls, document: Mapping[str, Any], files: Files) -> ODESnapshot:
        return ODEReader(document, files).snapshot()
