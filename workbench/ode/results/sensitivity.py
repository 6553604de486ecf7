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

from workbench.model.formulas.formula import Formula
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import ODEStructure, Variable
from workbench.ode.formulas.instance import Instance, Trajectory
from workbench.ode.formulas.jumps import Jump, jumps_along
from workbench.ode.formulas.pointwise import SYMBOLIC_LOCK, tabulate
from workbench.ode.newton.system import NewtonSystem, Position, Residual


def _constants_chain(problem: ODESnapshot) -> tuple[np.ndarray, np.ndarray]:
    """How all constants, and the start and a fixed duration, follow a change of each constant."""
    derived = tuple((one.name, one.formula) for one in problem.declared if one.formula.names)
    values = np.array([problem.constants[name] for name in problem.structure.constants], float)
    with SYMBOLIC_LOCK:
        slopes = _chain_function(problem.structure, derived)(values).full()
    return slopes[: len(values)], slopes[len(values) :]


@lru_cache(maxsize=64)
def _chain_function(
    structure: ODEStructure, derived: tuple[tuple[str, Formula], ...]
) -> ca.Function:
    count, functions = len(structure.constants), structure.functions()
    values, changes = ca.SX.sym("value", count), ca.SX.sym("change", count)
    change = dict(zip(structure.constants, ca.vertsplit(changes)))
    names: dict[str, Any] = {"pi": np.pi}
    names.update(zip(structure.constants, ca.vertsplit(values + changes)))
    for name, formula in derived:
        names[name] = change[name] + formula.evaluate(names, functions)
    start = structure.start.evaluate(names, functions)
    end = start if isinstance(structure.end, Variable) else structure.end.evaluate(names, functions)
    following = ca.vertcat(ca.SX(0, 1), *(names[name] for name in change), start, end - start)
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
        self._trajectory = self._nlp.trajectory(position.point.x)
        self._chain, self._clock = _constants_chain(instance.problem)
        nlp = self._nlp
        slopes = nlp.lagrangian_by_constants(position.point)
        moving = self._jump_terms()
        self._moves_jump = (moving @ self._chain) != 0
        slopes = instance.equations.sign * (nlp.scaling.objective * slopes + moving) @ self._chain
        self.objective: dict[str, float] = dict(zip(self._names, slopes.tolist()))

    def _jump_terms(self) -> np.ndarray:
        """Moving a jump of the data in time trades the Hamiltonian before it for the one after."""
        instance, trajectory = self._instance, self._trajectory
        terms = np.zeros(len(self._names))
        duals = self._nlp.multipliers(self._position.point, 0.0)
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
        c, g, dual = (slopes @ self._chain[:, index] for slopes in self._by_constants)
        residual = Residual(dual, c, g, 0 * g)
        return self._nlp.trajectory(self._system.solve(residual).x)

    def trajectory(
        self, name: str, constant: str
    ) -> Callable[[np.ndarray | float], np.ndarray] | float:
        """d(name)/d(constant) at fixed times: a function of t, or a number for a static unknown."""
        instance, base = self._instance, self._trajectory
        index, grid = instance.index_of(name), base.grid
        change = self._change(constant)
        start_change, duration_change = self._clock[:, self._names.index(constant)]
        if instance.equations.free_time:
            duration_change = change.parameters[-1]
        if index >= instance.parameters.start:
            own = change.parameters[index - instance.parameters.start]
            return float(own + start_change * (name == "tf"))
        duration = instance.duration(base.parameters)

        def derivative(t: np.ndarray | float) -> np.ndarray:
            tau = instance.tau_of(t, base.parameters)
            place, at = grid.locate(tau)
            if index < instance.controls.start:
                basis, nodes = (
                    grid.scheme.state_basis,
                    grid.states_by_interval(base.states)[..., index],
                )
            else:
                basis = grid.scheme.basis
                nodes = grid.by_interval(base.controls)[..., index - instance.controls.start]
            slope = (basis.slopes(at) * nodes[place]).sum(axis=1) / grid.widths[place] / duration
            drift = start_change + tau * duration_change
            return (change.at(tau)[:, index] - slope * drift).reshape(np.shape(t))[()]

        return derivative

    def __repr__(self) -> str:
        return "\n".join(f"dJ/d{name} = {slope:.6g}" for name, slope in self.objective.items())
