"""A problem's standard form together with its numbers, and trajectories of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Variable
from workbench.ode.formulas.edges import Edge, bounded, find_edges
from workbench.ode.formulas.equations import equations_of, limits_of
from workbench.ode.formulas.kinks import Lift
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.grid import Grid


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The unknowns of the standard form on a grid, unscaled."""

    grid: Grid
    states: np.ndarray  # at grid.state_tau
    controls: np.ndarray  # at grid.tau
    parameters: np.ndarray

    def points(self) -> np.ndarray:
        """z at the collocation points."""
        states = self.states[:-1] if self.grid.scheme.explicit else self.states[1:]
        return self.join(states, self.controls)

    def ends(self, final: np.ndarray | None = None) -> np.ndarray:
        """The argument of the ends block, as one row. Other `final` states may stand in."""
        last = self.states[-1] if final is None else final
        return np.concatenate([self.states[0], last, self.parameters])[None]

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


DEFAULT_FORM = Formulation()
# Where to look for a pole. 1/x grows a millionfold between these shares of the initial value.
_NEARNESS, _TIMES = np.array([1e-6, 1e-12]), np.array([0.03, 0.48, 0.97])


class Instance:
    """Equations, the values of their constants, and the bounds on z."""

    def __init__(
        self, problem: ODESnapshot, explicit: bool = False, form: Formulation = DEFAULT_FORM
    ) -> None:
        self.problem, self.form = problem, form
        self.equations = equations = equations_of(
            problem, explicit, form.lift, form.closed, form.edges
        )
        structure = bounded(problem.structure, form.edges)
        self.constants = np.array([problem.constants[name] for name in structure.constants], float)
        self.start = problem.number(structure.start)
        self.states = slice(0, equations.states)
        self.controls = slice(equations.states, equations.states + equations.controls)
        self.parameters = slice(self.controls.stop, equations.point.block.size)

        # The user's variables, by their place in z.
        self.variables = dict(enumerate(structure.states))
        self.variables.update(enumerate(structure.controls, self.controls.start))
        self.variables.update(
            enumerate(structure.parameters, self.controls.stop + equations.margins)
        )
        self._fixed_duration = math.nan
        if isinstance(structure.end, Variable):
            self.variables[self.parameters.stop - 1] = structure.end
        else:
            self._fixed_duration = problem.number(structure.end) - self.start
        self.lower, self.upper = np.outer([-np.inf, np.inf], np.ones(self.parameters.stop))
        for index, variable in self.variables.items():
            self.lower[index], self.upper[index] = limits_of(problem, variable)
        self.lower[equations.norms] = 0.0
        if equations.free_time:
            self.lower[-1] = max(self.lower[-1] - self.start, 0.0)
            self.upper[-1] -= self.start

    def duration(self, parameters: np.ndarray) -> float:
        return float(parameters[-1]) if self.equations.free_time else self._fixed_duration

    def time_of(self, tau: float, parameters: np.ndarray) -> float:
        return self.start + self.duration(parameters) * tau

    def tau_of(self, t: np.ndarray | float, parameters: np.ndarray) -> np.ndarray:
        """τ of the times t, as a flat array. Before and after the horizon its ends stand in."""
        return np.clip((np.ravel(t).astype(float) - self.start) / self.duration(parameters), 0, 1)

    def index_of(self, name: str) -> int:
        """The place of one of the user's variables in z."""
        names = {variable.name: index for index, variable in self.variables.items()}
        if name not in names:
            raise KeyError(f"no variable {name!r}; there are: {', '.join(names)}")
        return names[name]

    @cached_property
    def unlifted_index(self) -> np.ndarray:
        """The entries of z that do not stand for kinks."""
        return np.array(sorted({*range(self.states.stop), *self.variables}))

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
        """The rows of the point block."""
        return tabulate(self.equations.point.block.values, z, tau, self.constants)[0]

    def end_values(self, ends: np.ndarray) -> np.ndarray:
        """The rows of the ends block."""
        tau = np.zeros(len(ends))
        return tabulate(self.equations.ends.block.values, ends, tau, self.constants)[0]

    def inside(self, grid: Grid, nodes: np.ndarray) -> np.ndarray:
        """τ at nodes of every interval, just inside it, so that data may jump at a break."""
        tau = grid.spread(nodes)
        return tau + np.tile(self.nudge * (1 - 2 * nodes), grid.intervals) if self.nudge else tau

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
        if not states.size:
            return states
        z = np.tile(
            self.generic, (2, len(_TIMES), len(states), 1)
        )  # as (nearness, time, state, entry)
        z[:, :, np.arange(len(states)), states] = _NEARNESS[:, None, None] * initial[states]
        tau = np.broadcast_to(_TIMES[:, None], z.shape[:3]).ravel()
        far, near = np.abs(self.values(z.reshape(len(tau), -1), tau)).reshape(*z.shape[:3], -1)
        return states[((near > 1e4 * far) & (far > 0)).any(axis=2).all(axis=0)]

    @cached_property
    def nudge(self) -> float:
        """A step in τ that is negligible, but visible on the clock."""
        if self.equations.movable_switches.all() and not self.equations.timetables:
            return 0.0
        return 1e-13 * (1 + abs(self.start) / self._fixed_duration / 20)


def instance_for_the_path(problem: ODESnapshot) -> Instance:
    """The problem with what only a barrier can hold: closed saturations, and edges as bounds."""
    plain = Instance(problem)
    edges = find_edges(
        lambda z: plain.values(z, np.full(len(z), _TIMES[1])),
        plain.generic,
        {key: plain.given(key) for key in ("initial", "final")},
        (plain.lower, plain.upper),
    )
    form = Formulation(closed=plain.equations.saturates, edges=edges)
    return plain if form == plain.form else Instance(problem, form=form)
