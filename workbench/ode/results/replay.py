"""An independent check of a solution: its control, fed to SciPy's integrator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

from workbench.ode.collocation.scaling import Scaling, scaling_for, state_ranges
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.pointwise import bound
from workbench.ode.formulas.timing import segments_at

_PLACES = np.linspace(0.0, 1.0, 9)  # in each interval, mostly between its nodes
_RTOL = 1e-11  # below any tolerance that is checked
_EVALUATIONS_PER_INTERVAL = 20_000  # more means a pole, at which the integrator crawls
_STIFF = 50.0  # decay rate times interval, beyond which an explicit method crawls


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replay:
    """What the control does to the true dynamics. Gaps are absolute, in the user's units."""

    t: np.ndarray
    states: Mapping[str, np.ndarray]  # NaN from where the integrator gave up
    objective: float
    objective_gap: float
    state_gaps: Mapping[str, float]  # the largest distance from the solution's state
    violations: Mapping[str, float]  # the largest violation of each constraint
    ok: bool  # all gaps are in keeping with the solution's stated accuracy

    def __repr__(self) -> str:
        lines = [f"Replay {'agrees' if self.ok else 'DISAGREES'}: objective {self.objective:.10g}"]
        lines.append(f"  gap in the objective: {self.objective_gap:.1e}")
        lines += [f"  gap in {name}: {gap:.1e}" for name, gap in self.state_gaps.items()]
        lines += [f"  violation of {label}: {gap:.1e}" for label, gap in self.violations.items()]
        return "\n".join(lines)


class _GaveUpError(Exception):
    pass


def replay(
    instance: Instance, trajectory: Trajectory, sizes: np.ndarray, objective: float, level: float
) -> Replay:
    """Integrate the problem as the user wrote it. `level` is the stated relative accuracy."""
    equations, grid = instance.equations, trajectory.grid
    point, ends = equations.point, equations.ends
    tau = instance.inside(grid, _PLACES)
    lower, upper = instance.box(grid.interval_segments, instance.controls)[:, :, None]
    controls = grid.scheme.basis.values(_PLACES) @ grid.by_interval(trajectory.controls)
    controls = np.clip(controls, lower, upper).reshape(len(tau), -1)
    scaling = scaling_for(instance, trajectory, sizes)
    size = state_ranges(trajectory, scaling)
    tallies = _integrate(instance, trajectory, scaling)
    cost, states = tallies[-1, 0], tallies[:, 1:]

    true = _with_ends(trajectory, states)
    at_ends = instance.end_values(true.ends())
    along = instance.values(trajectory.join(states, controls), tau)
    violations: dict[str, float] = {}
    relative: list[float] = []
    for part, values, rows, first in (
        (point, along, scaling.point_rows, 1 + equations.states),
        (ends, at_ends, scaling.end_rows, 1 + len(equations.anchored)),
    ):
        breach = np.maximum(-values, 0.0)
        breach[:, part.block.equalities] = np.abs(values[:, part.block.equalities])
        phases = np.take(equations.timeline.phases, segments_at(tau, grid.segments))[: len(breach)]
        for phase, labels in enumerate(
            part.wording[:, first:] if part is point else part.wording[:1, first:]
        ):
            for label, gap in zip(labels, breach[phases == phase].max(axis=0)[first:].tolist()):
                violations |= (
                    {label: np.max([gap, violations.get(label, 0.0)]).item()} if label else {}
                )
        worst = breach.max(axis=0)
        if part is point:
            # Beside a switch, a constraint on a control may be broken for an instant.
            brief = np.flatnonzero(point.block.depends[:, instance.controls].any(axis=1))
            means = breach[:, brief].reshape(grid.intervals, len(_PLACES), -1).mean(axis=1)
            # The mesh leaves an equality ten times the room of a limit.
            worst[brief] = np.where(brief < point.block.equalities.stop, 10, 100) * (
                grid.widths @ means
            )
        relative += list((np.minimum(worst, breach.max(axis=0)) / rows)[first:])
    gaps = np.abs(states - grid.interpolate_states(trajectory.states, tau)).max(axis=0)
    total = float(equations.sign * (cost + at_ends[0, 0] + instance.misfit(true)))
    names = [state.name for state in instance.problem.structure.states]
    # Errors add up along the horizon, and are larger inside an interval than at its end.
    ok = (
        abs(total - objective) <= 100 * level * max(abs(objective), scaling.objective)
        and (gaps <= min(1e3 * level, 0.1) * size)[: len(names)].all()
        and (np.array(relative) <= min(1e3 * level, 0.1)).all()
    )
    return Replay(
        t=instance.timing(trajectory.parameters).time_of(tau),
        states=dict(zip(names, states.T)),
        objective=total,
        objective_gap=abs(total - objective),
        state_gaps=dict(zip(names, gaps.tolist())),
        violations=violations,
        ok=bool(ok),
    )


def replayed(instance: Instance, trajectory: Trajectory, scaling: Scaling) -> Trajectory:
    """The trajectory with the integrator's states at the ends of its intervals."""
    return _with_ends(trajectory, _integrate(instance, trajectory, scaling)[:, 1:])


def _with_ends(trajectory: Trajectory, samples: np.ndarray) -> Trajectory:
    states, grid = trajectory.states.copy(), trajectory.grid
    states[grid.node_rows[:, [0, -1]]] = samples.reshape(grid.intervals, len(_PLACES), -1)[
        :, [0, -1]
    ]
    return replace(trajectory, states=states)


def _integrate(instance: Instance, trajectory: Trajectory, scaling: Scaling) -> np.ndarray:
    """The running cost's tally and the states at `_PLACES`, interval by interval."""
    sizes = np.append(scaling.objective, state_ranges(trajectory, scaling))
    grid, block = trajectory.grid, instance.equations.point.block
    z, clock = trajectory.points()[:1].copy(), np.zeros(1)
    values = np.empty(sum(block.counts))
    function = bound(block.values, 1, [z, clock, instance.constants], [values])
    lower, upper = box = np.empty((2, block.size))
    slopes = block.linearize(trajectory.points(), grid.tau, instance.constants)[1]
    decay = np.abs(slopes[:, (block.rows == block.columns + 1) & (block.rows <= len(sizes) - 1)])
    stiff = grid.by_interval(decay).max(axis=(1, 2), initial=0.0) * grid.widths > _STIFF
    budget, steering = [0], instance.controls

    def rates(place: float, tally: np.ndarray, index: int, controls: np.ndarray) -> np.ndarray:
        z[0, instance.states] = tally[1:]
        control = grid.scheme.basis.values(np.array([place]))[0] @ controls
        z[0, instance.controls] = np.minimum(np.maximum(control, lower[steering]), upper[steering])
        clock[0] = (
            grid.breaks[index] + grid.widths[index] * place + instance.nudge * (1 - 2 * place)
        )
        function.run()
        if not np.isfinite(values[: len(tally)]).all():
            z[0] = np.clip(z[0], lower, upper)
            function.run()
        budget[0] -= 1
        if budget[0] < 0 or not np.isfinite(values[: len(tally)]).all():
            raise _GaveUpError
        return grid.widths[index] * values[: len(tally)]

    tallies = np.full((grid.intervals, len(_PLACES), len(sizes)), np.nan)
    tally = np.append(0.0, trajectory.states[0])
    for index, controls in enumerate(grid.by_interval(trajectory.controls)):
        budget[0], segment = _EVALUATIONS_PER_INTERVAL, grid.interval_segments[index]
        if index == grid.knots[segment]:
            box[:] = instance.box(np.array([segment]))[:, 0]
            if segment:
                tally[1:] = instance.jumped(segment, tally[None, 1:], trajectory.parameters)[0]
        method = "Radau" if stiff[index] else "DOP853"
        accuracy = {"rtol": _RTOL, "atol": _RTOL * sizes, "first_step": 1.0}
        try:
            result = solve_ivp(
                rates, (0, 1), tally, method, _PLACES, args=(index, controls), **accuracy
            )
        except _GaveUpError:
            break
        if not result.success:
            break
        tallies[index], tally = result.y.T, result.y[:, -1].copy()
    return tallies.reshape(-1, len(sizes))
