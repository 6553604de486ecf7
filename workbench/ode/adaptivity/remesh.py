"""New meshes from error estimates, and iterates carried over to them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas.guess import inside_bounds
from workbench.ode.formulas.instance import Multipliers, Trajectory
from workbench.ode.grid import Grid
from workbench.ode.newton import complementarity
from workbench.ode.newton.system import Position
from workbench.ode.results.control_curve import limited_controls

_MOST_PIECES = 6  # of one interval: an estimate is not trusted further than that
_ROUNDED = 512  # intervals; the layouts of larger meshes are seldom kept
_FINEST = 1e-10  # in τ; the differences on a narrower interval are rounding
_ORDER = 5  # of Radau's objective and end values on smooth stretches
_ROUGH_ORDER = 2.5  # at a switch it is 2, and at a corner 3
_THRESHOLDS = 2.0 ** -np.arange(0, 24, 0.5)  # tried in turn as an interval's share of the aim


def adapted(
    grid: Grid,
    summed: np.ndarray,
    peak: np.ndarray,
    orders: np.ndarray,
    aim: float,
    keep: np.ndarray,
    most: int,
) -> Grid:
    """A mesh on which Σ summed and max peak are expected to be below `aim`.

    `orders` are the most at which each interval's error can fall.
    Intervals far better than needed merge with a neighbour, except across the breaks in `keep`.
    The count of intervals is rounded up, but not beyond `most`.
    """
    widths = grid.widths
    density = np.maximum(summed, peak) / widths**_ORDER
    padded = (
        np.concatenate([density[1:2], density, density[-2:-1]]) if len(widths) > 1 else np.zeros(3)
    )
    rough = density > 30 * np.minimum(padded[:-2], padded[2:])
    order = np.minimum(orders, np.where(rough, _ROUGH_ORDER, _ORDER))
    power = 1 / np.where(order > _ROUGH_ORDER, order + 1, order)  # rough spots stay single
    wanted = np.ceil((summed / (aim * _THRESHOLDS[:, None])) ** power).clip(1)
    enough = (summed / wanted**order).sum(axis=1) <= aim
    choice = int(enough.argmax()) if enough.any() else -1
    pieces = np.maximum(wanted[choice], np.ceil((peak / aim) ** (1 / (order - 1))))
    # A wild estimate says where to look, but not yet how closely: the rest waits for the next one.
    excess = wanted[choice].max() / _MOST_PIECES
    if excess > 2:
        pieces = np.ceil(pieces / (excess / 2) ** 0.5)
    pieces = np.clip(pieces, 1, np.clip(widths // _FINEST, 1, _MOST_PIECES)).astype(int)

    idle = (2**_ORDER * summed < 0.02 * aim * _THRESHOLDS[choice]) & (2**_ORDER * peak < 0.02 * aim)
    calm = np.concatenate([[True], pieces == 1, [True]])
    idle &= calm[:-2] & calm[2:] & (orders > 2)  # a switch that fits the mesh by luck may yet move
    merge = idle[:-1] & idle[1:] & ~grid.is_break(keep)
    dropped = np.zeros(len(widths), dtype=bool)
    for index in np.flatnonzero(merge):
        dropped[index + 1] = not dropped[index]
    pieces[dropped] = 0
    spare = min(_round_count(int(pieces.sum())), most) - pieces.sum()
    unmerged = np.flatnonzero(~(dropped | np.append(dropped[1:], False)))
    widest_first = unmerged[np.argsort(-widths[unmerged] / pieces[unmerged])]
    pieces[widest_first[: max(spare, 0)]] += 1

    owner = np.repeat(np.arange(len(widths)), pieces)
    place = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    return replace(
        grid, breaks=np.append(grid.breaks[owner] + widths[owner] * place / pieces[owner], 1.0)
    )


def _round_count(intervals: int) -> int:
    """The next of eight counts in each octave, so that later meshes find their layout ready."""
    step = 1 << max(intervals.bit_length() - 4, 0) if intervals < _ROUNDED else 1
    return -(-intervals // step) * step


def resampled(trajectory: Trajectory, grid: Grid) -> Trajectory:
    old = trajectory.grid
    states = old.interpolate_states(trajectory.states, grid.state_tau)
    if grid.segments == old.segments > 1:
        states[grid.end_rows] = trajectory.states[old.end_rows]
    return Trajectory(
        grid, states, old.interpolate(trajectory.controls, grid.tau), trajectory.parameters
    )


def prolongated(
    nlp: Transcription, trajectory: Trajectory, duals: Multipliers, mu: float
) -> Position:
    """An iterate from any mesh and scaling as a position of `nlp`, with w·η = μ."""
    old, grid, instance = trajectory.grid, nlp.grid, nlp.instance
    # Only the controls of an interval that changes can overshoot their limits at the new points.
    places = np.searchsorted(grid.breaks, old.breaks).clip(max=grid.intervals)
    stays = grid.breaks[places] == old.breaks
    kept = (stays[:-1] & stays[1:] & (np.diff(places) == 1)).repeat(old.scheme.stages)[:, None]
    controls = np.where(kept, trajectory.controls, limited_controls(instance, trajectory).controls)
    moved = resampled(replace(trajectory, controls=controls), grid)
    # Multipliers of state constraints may be nearly Dirac measures: keep their mass.
    mass = np.vstack([0 * duals.eta[:1], np.cumsum(old.weights[:, None] * duals.eta, axis=0)])
    old_cells, cells = (np.concatenate([[0.0], np.cumsum(g.weights)]) for g in (old, grid))
    eta = np.maximum(old.interpolate(duals.eta, grid.tau), 0.0)
    for row in np.flatnonzero(~instance.equations.steered):
        eta[:, row] = np.diff(np.interp(cells, old_cells, mass[:, row])) / grid.weights
    duals = replace(duals, lam=old.interpolate(duals.lam, grid.tau), w=eta, eta=eta)
    position = Position(nlp, nlp.scaled_point(moved, duals))
    if not position.at.finite:
        moved = inside_bounds(instance, moved, mu * nlp.scaling.sizes)
        position = Position(nlp, nlp.scaled_point(moved, duals))
    g, eta = position.g(mu), position.point.eta
    w, central_eta = complementarity.centred(g, eta, mu)
    w, eta = np.maximum(w, np.abs(g)), np.maximum(central_eta, eta)
    # Pairs much tighter than the iterate is accurate would block the first steps.
    lift = np.maximum(nlp.g_weights @ np.abs(g * eta - mu) / (w * eta), 1.0)
    return position.paired(np.where(w < eta, w * lift, w), np.where(w < eta, eta, eta * lift))


def unwrapped(position: Position) -> Position:
    """Take out jumps by a full turn from angles: the points cannot see them, the polynomials do."""
    nlp = position.nlp
    for column, turn in nlp.instance.turns.items():
        index, x = nlp.layout.control_index[:, column], position.point.x.copy()
        x[index] = np.unwrap(x[index], period=turn / nlp.sizes[index[0]])
        if (x != position.point.x).any():
            at, former = nlp.evaluate(x), position.at
            changes = np.concatenate(
                [at.c - former.c, at.g - former.g, [at.objective - former.objective]]
            )
            if np.abs(changes).max() < 1e-8:  # else the control matters beyond its direction
                position = Position(nlp, replace(position.point, x=x), at)
    return position
