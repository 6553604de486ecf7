"""An interactive optimal control workbench."""

import importlib
from typing import TYPE_CHECKING, Any

from workbench.errors import ProblemError
from workbench.methods import solve
from workbench.model.files import example, examples, load, loads
from workbench.model.ode.problem import ODEProblem
from workbench.status import Status
from workbench.storage.archive import load_solution

if TYPE_CHECKING:
    from workbench.dashboards import explore
    from workbench.elliptic.semismooth import SemismoothNewton
    from workbench.model.elliptic.problem import EllipticProblem
    from workbench.ode.methods.central_path import CentralPath
    from workbench.ode.methods.short_step import ShortStep
    from workbench.ode.methods.sqp import SQP
    from workbench.studies.mesh_study import mesh_study
    from workbench.studies.sweeps.multistart import multistart
    from workbench.studies.sweeps.sweep import sweep

# Imported on first use, so that `import workbench` loads no plotting or finite element library.
_LATE = {
    "CentralPath": "ode.methods.central_path",
    "EllipticProblem": "model.elliptic.problem",
    "SQP": "ode.methods.sqp",
    "SemismoothNewton": "elliptic.semismooth",
    "ShortStep": "ode.methods.short_step",
    "explore": "dashboards",
    "mesh_study": "studies.mesh_study",
    "multistart": "studies.sweeps.multistart",
    "sweep": "studies.sweeps.sweep",
}

__all__ = [
    "SQP",
    "CentralPath",
    "EllipticProblem",
    "ODEProblem",
    "ProblemError",
    "SemismoothNewton",
    "ShortStep",
    "Status",
    "example",
    "examples",
    "explore",
    "load",
    "load_solution",
    "loads",
    "mesh_study",
    "multistart",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")
    return getattr(importlib.import_module(f"workbench.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return __all__
