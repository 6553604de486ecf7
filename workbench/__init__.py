"""An interactive optimal control workbench."""

from workbench.errors import ProblemError
from workbench.model.files import example, examples, load, loads
from workbench.model.ode import ODEProblem
from workbench.status import Status

__all__ = ["ODEProblem", "ProblemError", "Status", "example", "examples", "load", "loads"]
