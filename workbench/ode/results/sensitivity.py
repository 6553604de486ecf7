"""Derivatives of the optimum by the problem's constants.

The cost's derivative is the Lagrangian's, from the multipliers alone. The trajectory's needs one
solve with the Newton matrix at the solution.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from workbench.model.formulas.arithmetic import stacked
from workbench.model.formulas.formula import Formula, parse
from workbench.model.formulas.functions import SYMBOLIC_LOCK
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import ODEStructure
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.jumps import Jump, jumps_along
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.formulas.timing import Timer
from workbench.ode.newton.system import NewtonSystem, Position, Residual


def _chain(problem: ODESnapshot, formulas: tuple[Formula, ...]) -> np.ndarray:
    """How all constants, and then these formulas of them, follow a change of each constant."""
    derived = tuple((one.name, one.formula) for one in problem.declared if one.formula.names)
    values = np.array([problem.constants[name] for name in problem.structure.constants], float)
    with SYMBOLIC_LOCK:
        return _chain_function(problem.structure, derived, formulas)(values).full()


@lru_cache(maxsize=64)
def _chain_function(
    structure: ODEStructure, derived: tuple[tuple[str, Formula], ...], formulas: tuple[Formula, ...]
) -> ca.Function:
    count, functions = len(structure.constants), structure.functions()
    values, changes = ca.SX.sym("value", count), ca.SX.sym("change", count)
    change = dict(zip(structure.constants, ca.vertsplit(changes)))
    names: dict[str, Any] = {"pi": np.pi}
    names.update(zip(structure.constants, ca.vertsplit(values + changes)))
    for name, formula in derived:
        names[name] = change[name] + formula.evaluate(names, functions)
    others = (formula.evaluate(names, functions) for formula in formulas)
    following = stacked(*(names[name] for name in change), *others)
    slopes = ca.substitute(ca.jacobian(following, changes), changes, ca.SX.zeros(count))
    return ca.Function("chain", [values], [slopes])


def _jump_shift(instance: Instance, jump: Jump) -> np.ndarray:
    """dτ/d(constant) of a jump at a given time."""
    with SYMBOLIC_LOCK:
        z, tau, constants = (
            ca.SX.sym("s", size) for size in (instance.parameters.stop, 1, len(instance.constants))
        )
        switch = instance.equations.switches(z, tau, constants)[jump.switch]
        shift = ca.densify(-ca.gradient(switch, constants) / ca.gradient(switch, tau))
        function = ca.Function("shift", [z, tau, constants], [shift])
    return tabulate(function, np.zeros((1, z.numel())), np.array([jump.tau]), instance.constants)[
        0
    ][0]


class Sensitivities:
    """`objective[name]` is dJ/d(constant), with the constants made from it following along."""

    def __init__(self, position: Position) -> None:
        self._position, self._nlp = position, position.nlp
        self._instance = instance = position.nlp.instance
        self._names = instance.problem.structure.constants
        self._trajectory = position.trajectory
        timeline = instance.equations.timeline
        stops = [parse(text) for text, _ in timeline.waypoints]
        touching = [side for touch in instance.problem.structure.touches for side in touch]
        given = *timeline.times, *timeline.lengths, *stops, *touching
        times = tuple(dict.fromkeys(filter(None, given)))
        chain = _chain(instance.problem, times)
        self._chain, self._slopes = (
            chain[: len(self._names)],
            dict(zip(times, chain[len(self._names) :])),
        )
        nlp = self._nlp
        slopes = nlp.lagrangian_by_constants(position.point)
        moving = self._jump_terms()
        self._moves_jump = (moving @ self._chain) != 0
        slopes = instance.equations.sign * (nlp.scaling.objective * slopes + moving) @ self._chain
        slopes[self._parting()] = np.nan
        self.objective: dict[str, float] = dict(zip(self._names, slopes.tolist()))

    def _parting(self) -> np.ndarray:
        """The constants that part a reading or waypoint from the knot or the limit it lies on."""
        instance, timeline = self._instance, self._instance.equations.timeline
        resting = [(knot, self._slopes[parse(text)]) for text, knot in timeline.waypoints]
        for _, data in instance.readings:
            places = np.unique(data[:, 0] * instance.equations.segments)
            resting += [(round(p), 0.0) for p in places if abs(p - round(p)) < 1e-12]
        parted = np.zeros(len(self._names), dtype=bool)
        for knot, slopes in resting:
            if time := timeline.times[knot]:
                parted |= ~np.isclose(self._slopes[time], slopes)
        for value, limit in instance.problem.structure.touches:
            parted |= ~np.isclose(self._slopes[value], self._slopes[limit])
        return parted

    def _jump_terms(self) -> np.ndarray:
        """Moving a jump of the data in time trades the Hamiltonian before it for the one after."""
        instance, trajectory = self._instance, self._trajectory
        terms = np.zeros(len(self._names))
        duals = self._position.multipliers(0.0)
        for jump in jumps_along(instance, trajectory, moved=False):
            shift = _jump_shift(instance, jump)
            if shift.any():
                tau = jump.tau + np.array([-1e-9, 1e-9])
                grid = trajectory.grid
                states = grid.interpolate_states(trajectory.states, tau)
                z = trajectory.join(states, grid.interpolate(trajectory.controls, tau))
                values = instance.values(z, tau)
                rates = values[:, 1 : 1 + states.shape[1]]
                costates = grid.interpolate(duals.lam, tau)[:, instance.states]
                before, after = values[:, 0] + (costates * rates).sum(axis=1)
                terms += (before - after) * shift
        return terms

    @cached_property
    def _system(self) -> NewtonSystem:
        system = NewtonSystem.barrier(self._position.interior(1e-12))  # SQP's active set is exact
        system.factor()
        return system

    @cached_property
    def _by_constants(self) -> tuple[np.ndarray, ...]:
        return self._nlp.by_constants(self._position.point)

    def _change(self, constant: str) -> Trajectory:
        if constant not in self._names:
            raise KeyError(f"no constant {constant!r}; there are: {', '.join(self._names)}")
        index = self._names.index(constant)
        if self._moves_jump[index]:
            raise ValueError(
                f"{constant} moves a jump in the data, so the trajectory has no derivative by it"
            )
        if np.isnan(self.objective[constant]):
            raise ValueError(
                f"{constant} parts a given time or value from the end or limit that it lies on"
            )
        c, g, dual = (slopes @ self._chain[:, index] for slopes in self._by_constants)
        residual = Residual(dual, c, g, 0 * g)
        return self._nlp.trajectory(self._system.solve(residual).x)

    def trajectory(
        self, name: str, constant: str
    ) -> Callable[[np.ndarray | float], np.ndarray] | float:
        """d(name)/d(constant) at fixed times: a function of t, or a number for a static unknown."""
        instance, base = self._instance, self._trajectory
        grid, change, column = base.grid, self._change(constant), self._names.index(constant)
        timing = instance.timing(base.parameters)
        # Times are linear in the given and the free ones, so the same map moves their changes.
        moves = Timer(instance.equations.timeline, lambda f: self._slopes[f][column])(
            change.parameters
        )
        if name in ("t0", "tf") and all(v.name != name for v in instance.variables.values()):
            return float(moves.knots[-(name == "tf")])
        if name in instance.problem.structure.defined:
            basis, nodes = grid.scheme.basis, grid.by_interval(self._defined(name, change, column))
        elif (index := instance.index_of(name)) >= instance.parameters.start:
            return float(change.parameters[index - instance.parameters.start])
        elif index >= instance.controls.start:
            values = np.column_stack([own.points()[:, index] for own in (base, change)])
            basis, nodes = grid.scheme.basis, grid.by_interval(values)
        else:
            values = np.column_stack([own.states[:, index] for own in (base, change)])
            basis, nodes = grid.scheme.state_basis, grid.states_by_interval(values)

        def derivative(t: np.ndarray | float) -> np.ndarray:
            tau = timing.tau_of(t)
            place, at = grid.locate(tau)
            own, moved = nodes[place].transpose(2, 0, 1)
            slope = (basis.slopes(at) * own).sum(axis=1) / grid.widths[place] / timing.pace(tau)
            drift = np.interp(tau, np.linspace(0, 1, len(moves.knots)), moves.knots)
            return ((basis.values(at) * moved).sum(axis=1) - slope * drift).reshape(np.shape(t))[()]

        return derivative

    def _defined(self, name: str, change: Trajectory, column: int) -> np.ndarray:
        """A definition and its change at fixed τ, as two columns with a row for each point."""
        instance, base = self._instance, self._trajectory
        with SYMBOLIC_LOCK:
            z, tau, constants = instance.equations.point.block.inputs
            value = instance.equations.definitions(z, tau, constants)
            value = value[instance.problem.structure.defined.index(name)]
            dz = ca.SX.sym("dz", z.numel())
            moved = ca.jtimes(value, stacked(z, constants), stacked(dz, self._chain[:, column]))
            both = ca.densify(stacked(value, moved))
            function = ca.Function("moved", [stacked(z, dz), tau, constants], [both])
        points = np.hstack([base.points(), change.points()])
        return tabulate(function, points, instance.evaluation_tau(base.grid), instance.constants)[0]

    def __repr__(self) -> str:
        return "\n".join(f"dJ/d{name} = {slope:.6g}" for name, slope in self.objective.items())
