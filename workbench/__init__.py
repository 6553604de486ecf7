"""An interactive optimal control workbench."""

import importlib
from typing import TYPE_CHECKING, Any

from workbench.errors import ProblemError
from workbench.methods import solve
from workbench.model.files import example, examples, load, loads
from workbench.model.ode import ODEProblem
from workbench.status import Status
from workbench.storage.archive import load_solution

if TYPE_CHECKING:
    from workbench.dashboards import explore
    from workbench.elliptic.semismooth import SemismoothNewton
    from workbench.model.elliptic import EllipticProblem
    from workbench.ode.central_path import CentralPath
    from workbench.ode.short_step import ShortStep
    from workbench.ode.sqp import SQP
    from workbench.studies.mesh_study import mesh_study
    from workbench.studies.multistart import multistart
    from workbench.studies.sweep import sweep

# Imported on first use, so that `import workbench` loads no plotting or finite element library.
_LATE = {
    "CentralPath": "ode.central_path",
    "EllipticProblem": "model.elliptic",
    "SQP": "ode.sqp",
    "SemismoothNewton": "elliptic.semismooth",
    "ShortStep": "ode.short_step",
    "explore": "dashboards",
    "mesh_study": "studies.mesh_study",
    "multistart": "studies.multistart",
    "sweep": "studies.sweep",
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
