"""Chooses the discretisation of a problem, refuses one that is too large, and keeps recent ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from workbench.elliptic.discretisation.grid import Grid, SineSpace
from workbench.elliptic.discretisation.space import Mesh, Space
from workbench.errors import ProblemError
from workbench.model.elliptic.domain import Domain
from workbench.model.elliptic.snapshot import EllipticSnapshot

# Sized for about 2 GB of memory.
VALUES = 4_400_000  # nodes times components
FACTORIZED = {2: 400_000, 3: 40_000}  # unknowns of one sparse factorization, by dimension


def has_transform(problem: EllipticSnapshot) -> bool:
    """Whether Λ is −aΔ + c on the square or cube, whatever values the constants take."""
    operator = problem.operator
    return (
        problem.domain.shape in ("square", "cube")
        and operator.type != "lame"
        and max(len(operator.diffusion), len(operator.reaction)) <= 1
        and all(speed.literal == 0 for speed in operator.convection)
        and operator.names.isdisjoint("xyz"[: problem.domain.dimension])
    )


def default_mesh(problem: EllipticSnapshot) -> int:
    """Cells along a side that give about three digits."""
    elastic = problem.operator.type == "lame"
    if problem.domain.dimension == 2:
        return 32 if elastic else 64
    return 32 if has_transform(problem) else 6 if elastic else 16


def size(problem: EllipticSnapshot, n: int, refine: int = 0) -> tuple[int, int]:
    """About how many nodal values there are, and how many unknowns are factorized together."""
    domain, operator = problem.domain, problem.operator
    if domain.shape:
        nodes = (n * 2**refine + 1) ** domain.dimension
    else:
        nodes = len(domain.mesh[0]) * 2 ** (refine * domain.dimension)
    coupled = max(len(operator.reaction), 1)
    if operator.type == "lame":
        nodes, coupled = nodes * (12 if domain.dimension == 2 else 7), domain.dimension
    return nodes * problem.components, 0 if has_transform(problem) else nodes * coupled


def check_size(problem: EllipticSnapshot, n: int, refine: int) -> None:
    values, unknowns = size(problem, n, refine)
    limits = (
        (unknowns, FACTORIZED[problem.domain.dimension], "unknowns to factorize"),
        (values, VALUES, "nodal values"),
    )
    for count, limit, what in limits:
        if count > limit:
            raise ProblemError(
                f"This mesh has about {count:,} {what}; the limit is {limit:,}. Use a coarser one.",
                "mesh",
            )


def mesh_of(problem: EllipticSnapshot, n: int, refine: int) -> Mesh:
    check_size(problem, n, refine)
    if has_transform(problem):
        return Grid(n * 2**refine, problem.domain.dimension)
    return _triangulation(problem.domain, n, refine, problem.operator.type == "lame")


def space_of(problem: EllipticSnapshot, n: int, refine: int) -> Space:
    mesh, operator = mesh_of(problem, n, refine), problem.operator
    if isinstance(mesh, Grid):
        if operator.type == "laplace":
            return SineSpace(mesh, 1.0, 0.0)
        diffusion = problem.finite(operator.diffusion[0][0], "operator.diffusion")
        reaction = problem.finite(operator.reaction[0][0], "operator.reaction")
        return SineSpace(mesh, diffusion, reaction)
    used = tuple(item for item in problem.constants.items() if item[0] in operator.names)
    return _factorized(_Request(mesh, (operator, used, problem.tables), problem))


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
def _factorized(request: _Request) -> Space:
    from workbench.elliptic.discretisation.elements import ElementSpace

    return ElementSpace(request.problem, request.mesh)
