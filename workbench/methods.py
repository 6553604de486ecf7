"""The solvers by name, and the default one for each kind of problem."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import fields
from workbench.solving import Solver

# The kind of problem, the module and the class. A kind's first method is its default.
METHODS = {
    "central-path": ("ode", "workbench.ode.methods.central_path", "CentralPath"),
    "short-step": ("ode", "workbench.ode.methods.short_step", "ShortStep"),
    "sqp": ("ode", "workbench.ode.methods.sqp", "SQP"),
    "semismooth": ("elliptic", "workbench.elliptic.semismooth", "SemismoothNewton"),
}


def solver_class(kind: str, method: str | None = None) -> type[Solver]:
    """The class of a method that solves this kind of problem."""
    fitting = [name for name, entry in METHODS.items() if entry[0] == kind]
    method = fitting[0] if method is None else fields.choice(method, "method", METHODS)
    if method not in fitting:
        raise ProblemError(f"{method} does not solve {kind} problems. Use {' or '.join(fitting)}.")
    _, module, name = METHODS[method]
    return getattr(importlib.import_module(module), name)


def configured(cls: type[Solver], settings: Mapping[str, Any]) -> Solver:
    """A solver with settings that come from a user, which may be unknown or out of range."""
    solver = cls()
    known = solver.settings()
    for name, value in settings.items():
        if name not in known:
            hint = suggestion(name, known) or f" It has {', '.join(known)}."
            raise ProblemError(f"{cls.method} has no setting {shown(name)}.{hint}")
        # A range of numbers gives 50.0 for 50.
        whole = isinstance(value, float) and value.is_integer() and type(known[name]) is int
        try:
            setattr(solver, name, int(value) if whole else value)
        except (TypeError, ValueError) as error:
            raise ProblemError(str(error), name) from None
    return solver


def solve(problem: Any, method: str | None = None, *, start: Any = None, **settings: Any) -> Any:
    """Solve with the default method for this kind of problem, or the one named.

    `start` is an earlier solution, and `settings` go to the solver, as in `tol=1e-8`.
    """
    if not hasattr(problem, "snapshot"):
        raise TypeError(f"expected a problem from load() or example(), not {shown(problem)}")
    return configured(solver_class(problem.kind, method), settings).solve(problem, start)
