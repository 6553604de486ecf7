"""From a problem and a resolution to the discrete problem."""

from __future__ import annotations

import numpy as np

from workbench.elliptic.box import Box
from workbench.elliptic.discretisation import meshing
from workbench.elliptic.discretisation.data import ALL, Sites, region_shares
from workbench.elliptic.discretisation.discrete import Discrete, StateBounds
from workbench.elliptic.discretisation.heat import HeatEquation
from workbench.elliptic.discretisation.space import BoundaryData, Equation
from workbench.elliptic.projection import Ellipsoid
from workbench.errors import ProblemError
from workbench.model.elliptic.checks import check_group_bounds
from workbench.model.elliptic.snapshot import EllipticSnapshot


def discretised(problem: EllipticSnapshot, resolution: meshing.Resolution) -> Discrete:
    mesh, clock = meshing.mesh_of(problem, resolution), meshing.clock_of(problem, resolution)
    equation = steady = meshing.steady_equation(problem, mesh)
    sites = Sites(problem, mesh.nodes, clock.times if clock else None)
    shares = region_shares(problem, mesh, "control.region")
    observed, data = region_shares(problem, mesh, "observation"), None
    if problem.boundary:
        boundary = meshing.boundary_of(problem, mesh)
        data = boundary.data(sites)
        if problem.has_boundary_control:
            shares = boundary.control_weights / mesh.weights
    if clock and problem.time:
        equation, (running, final) = HeatEquation.of(steady, clock), problem.tracking_weights
        in_time = np.full(len(clock.times), running)
        in_time[-1] += final / clock.spans[-1]
        observed = np.outer(in_time, np.ones(len(mesh.weights)) if observed is None else observed)
        data = data or BoundaryData(*np.zeros((2, 1, sites.count)))
        initial, steady_sites = problem.time.initial, Sites(problem, mesh.nodes)
        sites.split(data.values)[:, 0] = (
            steady_sites.field(initial, "time.initial") if initial else 0
        )

    controlled = ALL if shares is None else shares > 0
    admissible: Box | Ellipsoid
    if problem.box:
        admissible = Box(*sites.bounds(problem.box, "control", controlled))
        check_group_bounds(problem, admissible.lower, admissible.upper)
    else:
        admissible = Ellipsoid(*problem.ellipsoid())
    desired, source = problem.desired, problem.source
    return Discrete(
        mesh=mesh,
        sites=sites,
        equation=equation,
        alpha=problem.alpha,
        sparsity=problem.sparsity,
        admissible=admissible,
        target=sites.field(problem.target, "target"),
        observed=None if observed is None else observed.ravel(),
        shares=None if shares is None else sites.repeated(shares),
        desired=sites.field(desired, "control.target", controlled) if desired else None,
        source=sites.field(source, "source", steady.loaded) if source else None,
        boundary=data,
        state_bounds=_state_bounds(sites, equation, data),
    )


def _state_bounds(
    sites: Sites, equation: Equation, data: BoundaryData | None
) -> StateBounds | None:
    """They are inequalities only where the state is free. Elsewhere the data must meet them."""
    if not sites.problem.state_bounds:
        return None
    levels = np.concatenate(sites.bounds(sites.problem.state_bounds, "state"))
    given, signs = data.values if data else 0.0, np.array([-1.0, 1.0])
    finite = np.isfinite(levels)
    rounding = 1e-9 * np.abs(levels[finite]).max(initial=0)
    broken = ~equation.free & (signs[:, None] * (levels - given) < -rounding)
    for key, own in zip(("min", "max"), broken):
        if own.any():
            initial = sites.times is not None and sites.split(own)[0].any()
            raise ProblemError(
                f"The {'initial state breaks' if initial else 'Dirichlet values break'} this "
                f"bound at {sites.position(own)}, where no control can move the state.",
                f"state.{key}",
            )
    if (pinched := equation.free & (levels[0] == levels[1])).any():
        raise ProblemError(f"min equals max at {sites.position(pinched)}. Leave a gap.", "state")
    sides, where = np.nonzero(finite & equation.free)
    if not where.size:
        return None
    return StateBounds(where, signs[sides], levels[sides, where], equation.weights[where])
