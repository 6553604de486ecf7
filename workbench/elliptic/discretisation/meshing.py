"""Chooses the discretisation of a problem, refuses one that is too large, and keeps recent ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from workbench.elliptic.discretisation.grid import Grid, SineSpace
from workbench.elliptic.discretisation.heat import Clock
from workbench.elliptic.discretisation.space import Equation, Mesh
from workbench.errors import ProblemError
from workbench.model.elliptic.domain import Domain
from workbench.model.elliptic.snapshot import EllipticSnapshot

if TYPE_CHECKING:
    from workbench.elliptic.discretisation.boundary import Boundary

# Sized for 2 to 4 GB of memory.
VALUES = 4_400_000  # nodes times components
COUPLED = {2: 400_000, 3: 340_000}  # unknowns of one sparse matrix, by dimension
STATE_BOUNDED = 260_000  # nodal values; `banded.py` has the limit that usually comes first


class Resolution(NamedTuple):
    mesh: int
    refine: int = 0
    time_steps: int | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Resolution:
        return cls(settings["mesh"], settings["refine"], settings.get("time_steps"))


def has_transform(problem: EllipticSnapshot) -> bool:
    """Whether Λ is −aΔ + c on the square or cube, whatever values the constants take."""
    operator = problem.operator
    return (
        problem.domain.shape in ("square", "cube")
        and not (operator.type == "lame" or operator.nonlinear or problem.boundary)
        and max(len(operator.diffusion), len(operator.reaction)) <= 1
        and all(speed.literal == 0 for speed in operator.convection)
        and operator.names.isdisjoint("xyz"[: problem.domain.dimension])
    )


def default_mesh(problem: EllipticSnapshot) -> int:
    """Cells along a side that give about three digits, or two where that would take long."""
    elastic, flat = problem.operator.type == "lame", problem.domain.dimension == 2
    if problem.time:
        return (24 if flat else 8) if problem.state_bounds else (32 if flat else 12)
    if flat:
        return 32 if elastic else 64
    return 32 if has_transform(problem) and not problem.state_bounds else 6 if elastic else 16


def clock_of(problem: EllipticSnapshot, resolution: Resolution) -> Clock | None:
    n, refine, steps = resolution
    return Clock(problem.number(problem.time.end), steps or n * 2**refine) if problem.time else None


def size(problem: EllipticSnapshot, resolution: Resolution) -> tuple[int, int]:
    """About how many nodal values there are, and how many unknowns are coupled."""
    domain, operator, (n, refine, _) = problem.domain, problem.operator, resolution
    if domain.shape:
        nodes = (n * 2**refine + 1) ** domain.dimension
    else:
        nodes = len(domain.mesh[0]) * 2 ** (refine * domain.dimension)
    coupled = max(len(operator.reaction), 1)
    if operator.type == "lame":
        nodes, coupled = nodes * (12 if domain.dimension == 2 else 7), domain.dimension
    slices = clock.steps + 3 if (clock := clock_of(problem, resolution)) else 1
    if operator.nonlinear:
        # Each step has its own factors.
        coupled = slices // 2 * (1 if domain.dimension == 2 else 8) or 1
    return nodes * problem.components * slices, 0 if has_transform(problem) else nodes * coupled


def check_size(problem: EllipticSnapshot, resolution: Resolution) -> None:
    values, unknowns = size(problem, resolution)
    limits = (
        (unknowns, COUPLED[problem.domain.dimension], "coupled unknowns"),
        (values * bool(problem.state_bounds), STATE_BOUNDED, "nodal values with a state bound"),
        (values, VALUES, "nodal values" + " over all times" * bool(problem.time)),
    )
    for count, limit, what in limits:
        if count > limit:
            raise ProblemError(
                f"This mesh has about {count:,} {what}; the limit is {limit:,}. Use a coarser one.",
                "mesh",
            )


def mesh_of(problem: EllipticSnapshot, resolution: Resolution) -> Mesh:
    check_size(problem, resolution)
    n, refine, _ = resolution
    if has_transform(problem):
        return Grid(n * 2**refine, problem.domain.dimension)
    return _triangulation(problem.domain, n, refine, problem.operator.type == "lame")


def steady_equation(problem: EllipticSnapshot, mesh: Mesh) -> Equation:
    """That of Λ, without the nonlinear term and the time."""
    operator = problem.operator
    if isinstance(mesh, Grid):
        if operator.type == "laplace":
            return SineSpace(mesh, 1.0, 0.0)
        diffusion = problem.finite(operator.diffusion[0][0], "operator.diffusion")
        reaction = problem.finite(operator.reaction[0][0], "operator.reaction")
        return SineSpace(mesh, diffusion, reaction)
    parts = tuple(replace(part, value=None) for part in problem.boundary)
    formulas = (formula for part in parts for formula in (part.region, part.coefficient) if formula)
    names = operator.names.union(*(formula.names for formula in formulas))
    used = tuple(item for item in problem.constants.items() if item[0] in names)
    return _assembled(_Request(mesh, (operator, parts, used, problem.tables), problem))


def boundary_of(problem: EllipticSnapshot, mesh: Any) -> Boundary:
    from workbench.elliptic.discretisation.boundary import Boundary

    return Boundary(problem, mesh)


@dataclass(frozen=True)
class _Request:
    """Equal for problems that share their operator, whatever their target, bound and α."""

    mesh: Any
    operator: tuple
    problem: EllipticSnapshot = field(compare=False)


# scikit-fem is imported on demand, since the square and the cube do without it.


@lru_cache(maxsize=3)
def _triangulation(domain: Domain, n: int, refine: int, quadratic: bool) -> Mesh:
    from workbench.elliptic.discretisation.triangulation import Triangulation

    return Triangulation(domain, n, refine, quadratic)


@lru_cache(maxsize=2)
def _assembled(request: _Request) -> Equation:
    from workbench.elliptic.discretisation.elements import assembled

    return assembled(request.problem, request.mesh, boundary_of(request.problem, request.mesh))
