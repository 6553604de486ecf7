"""Solutions on other meshes: starts for them, and the mesh error that they reveal."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from workbench.elliptic.discretisation.building import discretised
from workbench.elliptic.discretisation.discrete import Discrete
from workbench.elliptic.discretisation.meshing import Resolution, clock_of
from workbench.elliptic.discretisation.space import Mesh
from workbench.elliptic.methods.course import Near, optimum
from workbench.errors import ProblemError
from workbench.model.elliptic.snapshot import EllipticSnapshot

_COARSEST = 4  # cells a side, and time steps
_TOL = 1e-8


def carried(near: Near, mesh: Mesh, times: np.ndarray | None, problem: Discrete) -> Near:
    """Fields of one mesh and its times, on those of the problem. Horizons may differ."""
    fields = [field.reshape(-1, field.shape[-1]) for field in near]
    if not np.array_equal(mesh.nodes, problem.mesh.nodes):
        matrix, _ = mesh.sampler(problem.mesh.nodes)
        fields = [np.ascontiguousarray((matrix @ field.T).T) for field in fields]
    if times is not None and (own := problem.sites.times) is not None:
        before, share = bracketed(times / times[-1], own / own[-1])
        fields = [f[before] + share[:, None] * (f[before + 1] - f[before]) for f in fields]
    return Near(*(field.reshape(problem.target.shape) for field in fields))


def bracketed(times: np.ndarray, t: Any) -> tuple[np.ndarray, np.ndarray]:
    """The index of the time before each t, and the share of the way to the next."""
    before = np.searchsorted(times[1:-1], t)
    return before, (t - times[before]) / (times[before + 1] - times[before])


@np.errstate(all="ignore")
def mesh_error(problem: EllipticSnapshot, resolution: Resolution, objective: float) -> float:
    """Richardson's estimate, relative to the objective. NaN if no other mesh can be solved.

    Two coarser meshes show the order, which corners, layers and jumps in the data lower to 1.
    """
    coarser, coarsest = (_objective(problem, resolution, halvings) for halvings in (-1, -2))
    if math.isnan(coarser):
        error = 4 / 3 * abs(objective - _objective(problem, resolution, 1))
    else:
        change = abs(objective - coarser)
        before = 4 * change if math.isnan(coarsest) else abs(coarser - coarsest)
        change = max(change, before / 4)  # two meshes that agree better than that do so by chance
        error = change / (max(before / change, 2) - 1) if change else 0.0
    return error / (abs(objective) or 1.0)


def _objective(problem: EllipticSnapshot, resolution: Resolution, halvings: int) -> float:
    """With cells and time steps halved so often, or doubled. NaN where there is no such mesh."""
    (n, refine, _), clock = resolution, clock_of(problem, resolution)
    steps = int(clock.steps * 2**halvings) if clock else None
    if problem.domain.shape and refine + halvings < 0:
        n, refine = int(n * 2 ** (refine + halvings)), -halvings
    if refine + halvings < 0 or (halvings < 0 and min(n, steps or n) < _COARSEST):
        return math.nan
    try:
        discrete = discretised(problem, Resolution(n, refine + halvings, steps))
        point = optimum(discrete, _TOL)
    except ProblemError:  # as when the mesh is too large, or too coarse for a region
        return math.nan
    return discrete.cost(point.y, point.u) if point else math.nan
