"""A problem's standard form together with its numbers, and trajectories of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.equations import Misfit, equations_of, limits_of
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.formulas.timing import Timer, segments_at
from workbench.ode.grid import Grid
from workbench.ode.symbols.edges import Edge, find_edges
from workbench.ode.symbols.kinks import Lift


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The unknowns of the standard form on a grid, unscaled."""

    grid: Grid
    states: np.ndarray  # at grid.state_tau
    controls: np.ndarray  # at grid.tau
    parameters: np.ndarray

    def points(self) -> np.ndarray:
        """z at the collocation points."""
        return self.join(self.states[self.grid.point_rows], self.controls)

    def ends(self) -> np.ndarray:
        """The argument of the ends block, as one row."""
        return np.append(self.states[self.grid.end_rows], self.parameters)[None]

    def at(self, tau: np.ndarray) -> np.ndarray:
        """z at any τ."""
        states = self.grid.interpolate_states(self.states, tau)
        return self.join(states, self.grid.interpolate(self.controls, tau))

    def join(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        statics = self.parameters[None].repeat(len(states), axis=0)
        return np.concatenate([states, controls, statics], axis=1)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Unscaled multipliers as densities in τ, with the slacks; w·η = `mu` on the path."""

    mu: float
    lam: np.ndarray  # costates, then multipliers of path equalities; one row for each point
    w: np.ndarray
    eta: np.ndarray
    end_lam: np.ndarray
    end_w: np.ndarray
    end_eta: np.ndarray


@dataclass(frozen=True)
class Formulation:
    """Choices in the standard form that are meant to leave the optimum alone."""

    lift: Lift = Lift.ROUNDED_KINKS_TOO  # what becomes an unknown with inequalities; see kinks.py
    closed: bool = False  # every kink is lifted, and held to its value
    edges: tuple[Edge, ...] = ()  # of the formulas' domain, at given end values; see edges.py
    relaxed: bool = False  # inequalities other than bounds need only g ≥ −μ
    waived: tuple[int, ...] = ()  # equalities of the ends that are left out; see implied.py
    reduced: bool = True  # path equalities without a control are differentiated
    rewritten: bool = True  # see model/ode/rewriting


DEFAULT_FORM = Formulation()
# Where to look for a pole. 1/x grows a millionfold between these shares of the initial value.
_NEARNESS, _TIMES = np.array([1e-6, 1e-12]), np.array([0.03, 0.48, 0.97])
_SEGMENT_INTERVALS = 4  # the fewest in a first mesh that adapts
_APART = 1e-9  # in τ: closer times share a break


class Readings(NamedTuple):
    misfit: Misfit
    data: np.ndarray  # a row for each time, as the misfit takes it

    @property
    def values(self) -> np.ndarray:
        """A view of `data`, with a column for each measurement."""
        return self.data[:, 2 : 2 + len(self.misfit.measurements)]


class Cone(NamedTuple):
    """A limit factor·s² − … ≥ 0 in all phases, in whose other terms the control s ≥ 0 is absent."""

    row: int  # among the inequalities
    column: int  # of s among the controls
    factor: float


class Instance:
    """Equations, the values of their constants, and the bounds on z."""

    def __init__(
        self, problem: ODESnapshot, explicit: bool = False, form: Formulation = DEFAULT_FORM
    ) -> None:
        problem = problem.rewritten if form.rewritten else problem
        self.problem, self.form = problem, form
        self.equations = equations = equations_of(
            problem, explicit, form.lift, form.closed, form.edges, form.reduced
        )
        structure, timeline = equations.structure, equations.timeline
        self.constants = np.array([problem.constants[name] for name in structure.constants], float)
        self.timing = Timer(timeline, problem.number)
        self.states = slice(0, equations.states)
        self.controls = slice(equations.states, equations.states + equations.controls)
        self.parameters = slice(self.controls.stop, size := equations.point.block.size)
        self.lengths = slice(size - len(timeline.free_segments), size)  # of the free segments
        self.times = slice(self.lengths.start - len(timeline.free_knots), self.lengths.start)
        self.clock = slice(self.times.start, size)

        # The user's variables, by their place in z.
        self.variables = dict(enumerate(structure.states))
        self.variables.update(enumerate(structure.controls, self.controls.start))
        self.variables.update(
            enumerate(structure.parameters, self.controls.stop + equations.margins)
        )
        self.algebraic = [index for index, own in self.variables.items() if own.algebraic]
        self._set_bounds()

    def _set_bounds(self) -> None:
        """`lower` and `upper` hold in all phases, and each phase has its own box inside them."""
        equations, schedule = self.equations, self.problem.schedule
        structure, timeline = equations.structure, equations.timeline
        boxes = np.empty((len(structure.phases), self.parameters.stop, 2))
        boxes[:] = -np.inf, np.inf
        boxes[:, equations.norms, 0] = 0.0
        boxes[:, self.times] = np.transpose([schedule.earliest, schedule.latest])[
            timeline.free_knots
        ]
        boxes[:, self.lengths] = np.transpose(schedule.length_ranges())[timeline.free_segments]
        for box, phase in zip(boxes, structure.phases):
            own = {v.name: v for v in (*phase.states, *phase.controls, *structure.parameters)}
            for index, variable in self.variables.items():
                local = own.get(variable.name)
                box[index] = limits_of(self.problem, local) if local else np.nan
        self.lower, self.upper = np.fmin.reduce(boxes[..., 0]), np.fmax.reduce(boxes[..., 1])
        boxes[np.isnan(boxes)] = 0.0  # a control that the phase lacks
        self._boxes = boxes.transpose(2, 0, 1)[:, list(timeline.phases)]

    def box(self, segments: np.ndarray, group: slice = slice(None)) -> np.ndarray:
        """The lower and upper bounds of part of z, with a row for each segment that is given."""
        boxes = self._boxes[..., group]
        return boxes if boxes.shape[1] == 1 else boxes[:, segments]

    def box_at(self, tau: np.ndarray, group: slice = slice(None)) -> np.ndarray:
        return self.box(segments_at(tau, self.equations.segments), group)

    def time_of(self, tau: float, parameters: np.ndarray) -> float:
        return float(self.timing(parameters).time_of(tau))

    @cached_property
    def readings(self) -> list[Readings]:
        found = []
        for misfit in self.equations.misfits:
            t, values = misfit.measurements[0].t, [own.value for own in misfit.measurements]
            weights = [own.weights for own in misfit.measurements]
            data = np.column_stack([self.problem.schedule.place(t), t, *values, *weights])
            found.append(Readings(misfit, data))
        return found

    def misfit(self, trajectory: Trajectory) -> float:
        """The cost of all readings."""
        return sum(
            tabulate(own.block.values, trajectory.at(data[:, 0]), data, self.constants)[0].sum()
            for own, data in self.readings
        )

    @cached_property
    def marks(self) -> np.ndarray:
        """The τ at which states, costates or controls may truly jump: knots and readings."""
        knots = np.arange(1, self.equations.segments) / self.equations.segments
        return with_places(knots, np.concatenate([[], *(data[:, 0] for _, data in self.readings)]))

    def grid(self, intervals: int, scheme_name: str = "radau", adaptive: bool = False) -> Grid:
        """About so many intervals, shared evenly by the segments, and a break at each mark."""
        count = self.equations.segments
        each = max(-(-intervals // count), _SEGMENT_INTERVALS * (adaptive and count > 1))
        return Grid.uniform(each, scheme_name, count).through(self.marks)

    def jumped(self, knot: int, before: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The states after an inner knot, for each row of those before it."""
        equations = self.equations
        statics = np.broadcast_to(parameters, (len(before), equations.parameters))
        rows = self.end_values(np.hstack([*[before] * 2 * equations.segments, statics]))
        first = 1 + equations.links + (knot - 1) * equations.states
        return before - rows[:, first : first + equations.states]

    def index_of(self, name: str) -> int:
        """The place of one of the user's variables in z."""
        names = {variable.name: index for index, variable in self.variables.items()}
        if name not in names:
            raise KeyError(f"no variable {name!r}; there are: {', '.join(names)}")
        return names[name]

    @cached_property
    def unlifted_index(self) -> np.ndarray:
        """The entries of z that do not stand for kinks."""
        return np.array(
            sorted(
                {
                    *range(self.states.stop),
                    *self.variables,
                    *range(self.clock.start, self.clock.stop),
                }
            )
        )

    def unlifted(self, trajectory: Trajectory) -> Trajectory:
        controls = trajectory.controls[:, : len(self.problem.structure.controls)]
        parameters = trajectory.parameters[self.equations.margins :]
        return Trajectory(trajectory.grid, trajectory.states, controls, parameters)

    def given(self, key: str) -> np.ndarray:
        """The states' "initial" or "final" values; NaN where they are free."""
        values = np.full(self.equations.states, np.nan)
        for index, state in enumerate(self.problem.structure.states):
            if (formula := getattr(state, key)) is not None:
                values[index] = self.problem.number(formula)
        return values

    def values(self, z: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """The rows of the point block. z may be `local` already."""
        block, first = self.equations.point.compact, self.parameters.start
        if z.shape[1] > block.size:
            own = self.equations.local_statics[segments_at(tau, self.equations.segments)]
            z = np.hstack([z[:, :first], np.take_along_axis(z[:, first:], own, axis=1)])
        return tabulate(block.values, z, tau, self.constants)[0]

    def local(
        self, states: np.ndarray, controls: np.ndarray, parameters: np.ndarray, tau: np.ndarray
    ) -> np.ndarray:
        """z for the compact block, whose width does not grow with the number of phases."""
        own = parameters[self.equations.local_statics][segments_at(tau, self.equations.segments)]
        return np.hstack([states, controls, own])

    def defined(self, z: np.ndarray, tau: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each definition."""
        (table,) = tabulate(self.equations.definitions, z, tau, self.constants)
        return dict(zip(self.problem.structure.defined, table.T))

    def end_values(self, ends: np.ndarray) -> np.ndarray:
        """The rows of the ends block."""
        tau = np.zeros(len(ends))
        return tabulate(self.equations.ends.block.values, ends, tau, self.constants)[0]

    def inside(self, grid: Grid, nodes: np.ndarray) -> np.ndarray:
        """τ at nodes of every interval, just inside it, so that data may jump at a break."""
        tau = grid.spread(nodes)
        return (tau.reshape(-1, len(nodes)) + self.nudge * (1 - 2 * nodes)).ravel()

    def evaluation_tau(self, grid: Grid) -> np.ndarray:
        return self.inside(grid, grid.scheme.nodes)

    @cached_property
    def turns(self) -> dict[int, float]:
        """The full turn of each unbounded control that enters a sin or cos, by its column."""
        turns = {}
        for column, index in enumerate(range(self.controls.start, self.controls.stop)):
            if np.isinf([self.lower[index], self.upper[index]]).all() and self.equations.has_angles:
                for rate in self.equations.turning_rates(index, self.constants)[:1]:
                    turns[column] = 2 * math.pi / rate
        return turns

    @cached_property
    def generic(self) -> np.ndarray:
        """A z within the bounds, at which nothing vanishes by chance."""
        return np.clip(0.6 + 0.3 * np.cos(np.arange(len(self.lower))), self.lower, self.upper)

    @cached_property
    def poles(self) -> np.ndarray:
        """The states that cannot pass zero, because a formula grows without limit there."""
        initial, inside = self.given("initial"), (self.lower < 0) & (self.upper > 0)
        states = np.flatnonzero(inside[self.states] & (np.abs(initial) > 0))
        if not states.size or self.equations.is_polynomial:
            return states[:0]
        z = np.tile(
            self.generic, (2, len(_TIMES), len(states), 1)
        )  # as (nearness, time, state, entry)
        z[:, :, np.arange(len(states)), states] = _NEARNESS[:, None, None] * initial[states]
        tau = np.broadcast_to(_TIMES[:, None], z.shape[:3]).ravel()
        far, near = np.abs(self.values(z.reshape(len(tau), -1), tau)).reshape(*z.shape[:3], -1)
        return states[((near > 1e4 * far) & (far > 0)).any(axis=2).all(axis=0)]

    @cached_property
    def cones(self) -> list[Cone]:
        equations, block = self.equations, self.equations.point.block
        rows, columns = block.rows - block.inequalities.start, block.columns - self.controls.start
        signed = np.flatnonzero(self.lower[self.controls] >= 0)
        if not (equations.mixed.size and signed.size):
            return []
        tau = (np.arange(equations.segments)[:, None] + _TIMES).ravel() / equations.segments
        z = self.generic * (1 + 0.1 * np.sin(np.outer(np.arange(len(tau)), 1 + self.generic)))
        factors = block.linearize(z, tau, self.constants)[1] / (2 * z[:, block.columns])
        steady = np.ptp(factors, axis=0) < 1e-9 * factors[0]
        entries = np.flatnonzero(steady & np.isin(rows, equations.mixed) & np.isin(columns, signed))
        return [Cone(rows[entry], columns[entry], factors[0, entry]) for entry in entries]

    @cached_property
    def nudge(self) -> float:
        """A step in τ that is negligible, but visible on the clock."""
        equations, knots = self.equations, self.problem.schedule.earliest
        timed = equations.clocked_switches.any() or equations.timetables
        if not (timed and (fixed := equations.timeline.fixed_segments).any()):
            return 1e-13 * (equations.segments > 1)
        begins, lengths = knots[:-1][fixed], knots[1:][fixed] - knots[:-1][fixed]
        paces = equations.segments * np.where(lengths > 0, lengths, np.inf)
        return 1e-13 * (1 + (np.abs(begins) / paces).max() / 20)


def with_places(kept: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The sorted τ of `kept`, and those inner `places` that lie apart from them and each other."""
    if not places.size:
        return kept
    fence, places = np.r_[0.0, kept, 1.0], np.sort(places[(places > 0) & (places < 1)])
    above = np.searchsorted(fence, places)
    places = places[np.minimum(fence[above] - places, places - fence[above - 1]) > _APART]
    return np.union1d(kept, places[np.diff(places, prepend=0.0) > _APART])


def instance_for_the_path(problem: ODESnapshot) -> Instance:
    """The problem with what only a barrier can hold: closed saturations, and edges as bounds."""
    plain = Instance(problem)
    if plain.equations.is_polynomial:
        return plain
    last = plain.equations.segments - 1
    edges = find_edges(
        lambda z, late: plain.values(z, (late * last + _TIMES[1]) / (last + 1)),
        plain.generic,
        {key: plain.given(key) for key in ("initial", "final")},
        {"initial": plain.box(np.array([0]))[:, 0], "final": plain.box(np.array([last]))[:, 0]},
    )
    form = Formulation(closed=plain.equations.saturates, edges=edges)
    return plain if form == plain.form else Instance(problem, form=form)
