"""The result of an ODE solve, with the evidence for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.ode.collocation.scaling import Scaling
from workbench.ode.collocation.transcription import Transcription
from workbench.ode.formulas.equations import limits_of
from workbench.ode.formulas.instance import Formulation, Instance, Multipliers, Trajectory
from workbench.ode.iterate import ODEIterate, Step
from workbench.ode.newton.system import Position
from workbench.ode.results.arcs import Arc, find_arcs
from workbench.ode.results.coercivity import coercivity
from workbench.ode.results.control_curve import limited_controls
from workbench.ode.results.fit import Fit
from workbench.ode.results.sensitivity import Sensitivities
from workbench.ode.symbols.edges import Edge, bounded
from workbench.ode.symbols.kinks import Lift
from workbench.solving import Solution

if TYPE_CHECKING:
    from workbench.ode.results.replay import Replay

_WAIVED_SIZE = 1e100
Curve = Callable[[Any], np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ODESolution(Solution):
    """`solution["x"]` is a function of t for a state, control or definition, else a number.

    A vector adds a last axis. At a jump, a function gives the value just before it.
    """

    last: ODEIterate
    path: tuple[ODEIterate, ...]  # the points of the central path, or every iterate
    steps: tuple[Step, ...]
    error_estimate: float  # relative error of the objective; NaN if nothing was solved
    # The last iterate in the solver's standard form, for evaluation and warm starts.
    trajectory: Trajectory
    duals: Multipliers
    scaling: Scaling
    lifted: bool
    damping: np.ndarray
    lifted_roundings: bool = False
    closed_kinks: bool = False
    edges: tuple[Edge, ...] = ()
    waived: tuple[int, ...] = ()
    remedies: tuple[str, ...] = ()  # those that the run needed, in order
    reduced: bool = False
    rewritten: bool = False
    fit: Fit | None = None  # of a success with measurements

    def __post_init__(self) -> None:
        # Saved runs may mark a waived end condition by a huge size instead.
        if (marked := self.scaling.end_rows >= _WAIVED_SIZE).any():
            sizes = np.where(marked, 1.0, self.scaling.end_rows)
            object.__setattr__(self, "scaling", replace(self.scaling, end_rows=sizes))
            object.__setattr__(self, "waived", tuple((np.flatnonzero(marked) - 1).tolist()))

    @property
    def intervals(self) -> int:
        return self.trajectory.grid.intervals

    @property
    def phases(self) -> Mapping[str, tuple[float, float]]:
        """The start and the end of each phase."""
        return self.last.phases

    def report(self) -> dict[str, Any]:
        report = super().report() | {
            "intervals": self.intervals,
            "error_estimate": self.error_estimate,
            "remedies": list(self.remedies),
        }
        if self.last.parameters:
            report["parameters"] = dict(self.last.parameters)
        if self.phases:
            report["phases"] = {name: list(span) for name, span in self.phases.items()}
        if self.fit:
            report["standard_errors"] = dict(self.fit.standard_errors)
            report["undetermined"] = list(self.fit.undetermined)
        if self.method == "sqp":
            report["residuals"] = [step.residual for step in self.steps]
        return report

    def __getitem__(self, name: str) -> Any:
        instance = self.instance
        definitions = instance.problem.structure.defined
        known = [*definitions, *(variable.name for variable in instance.variables.values())]
        if entries := _entries(name, known):
            return _stacked([self[entry] for entry in entries], entries[-1])
        if name in definitions:
            return self._curve(lambda tau: instance.defined(self._z(tau), tau)[name])
        if name in ("t0", "tf") and name not in known:
            return float(self.last.mesh[-(name == "tf")])
        index = instance.index_of(name)
        if name in self.last.parameters:
            return self.last.parameters[name]
        return self._curve(lambda tau: self._z(tau)[:, index])

    def costate(self, name: str) -> Curve:
        """The costate of a state: λ′ = −∂H/∂y, for the objective written as a minimum."""
        if entries := _entries(name, self.last.states):
            return _stacked(list(map(self.costate, entries)), entries[-1])
        if name not in self.last.states:
            raise KeyError(f"no state {name!r}; there are: {', '.join(self.last.states)}")
        column = self.duals.lam[:, [self.instance.index_of(name)]]
        return self._curve(lambda tau: self.trajectory.grid.interpolate(column, tau)[:, 0])

    def hamiltonian(self, t: Any) -> np.ndarray:
        """H = running cost + λᵀf − ηᵀg, whose last term vanishes at an optimum."""
        instance, trajectory = self.instance, self.trajectory

        def values(tau: np.ndarray) -> np.ndarray:
            rows = instance.values(self._z(tau), tau)[:, : 1 + instance.states.stop]
            costates = trajectory.grid.interpolate(self.duals.lam[:, instance.states], tau)
            total = rows[:, 0] + (costates * rows[:, 1:]).sum(axis=1)
            return total / instance.timing(trajectory.parameters).pace(tau)

        return self._curve(values)(t)

    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lower and upper bound of each state and control; infinite where there is none.

        Of bounds that differ between phases, the widest.
        """
        found: dict[str, list[float]] = defaultdict(list)
        for phase in bounded(self.problem.structure, self.edges).phases:
            for variable in (*phase.states, *phase.controls):
                found[variable.name] += map(float, limits_of(self.problem, variable))
        return {name: (min(limits), max(limits)) for name, limits in found.items()}

    def nearly_active(self, rho: float = 1.0) -> dict[str, np.ndarray]:
        """For each inequality, the mask of the times `last.t` at which w ≤ ρ·η."""
        return self.last.nearly_active(rho)

    def arcs(self) -> tuple[Arc, ...]:
        """The arcs of each control, then the arcs and touch points of each state constraint."""
        position = self.position()
        return find_arcs(position.nlp, position.point)

    def verify(self) -> Replay:
        """Replay the control through SciPy's integrator, and measure the gaps."""
        from workbench.ode.results.replay import replay  # SciPy's integrators are slow to import

        own = self.instance
        plain = Instance(
            self.problem,
            self.trajectory.grid.scheme.explicit,
            Formulation(Lift.NOTHING, edges=self.edges, reduced=False, rewritten=self.rewritten),
        )
        trajectory, sizes = own.unlifted(self._limited), self.scaling.sizes[own.unlifted_index]
        level = float(np.fmax(self.error_estimate, self.settings["tol"]))
        with np.errstate(all="ignore"):
            return replay(plain, trajectory, sizes, self.objective, level)

    def sensitivities(self) -> Sensitivities:
        """Derivatives of the optimal cost and trajectory by each constant."""
        if not self.success:
            raise ValueError(
                f"only an optimum has sensitivities; this solve ended as {self.status}"
            )
        return Sensitivities(self.position())

    def coercivity(self) -> float:
        """The least curvature of the Lagrangian per ‖u‖², along the linearised equalities."""
        return coercivity(self.position())

    def position(self) -> Position:
        """The last iterate, ready for further Newton steps. For the package's own use."""
        nlp = Transcription(self.instance, self.trajectory.grid, self.scaling, self.damping)
        return Position(nlp, nlp.scaled_point(self.trajectory, self.duals))

    @cached_property
    def instance(self) -> Instance:
        """The problem in standard form. For the package's own use."""
        lift = Lift(self.lifted + self.lifted_roundings)
        form = Formulation(
            lift,
            self.closed_kinks,
            self.edges,
            waived=self.waived,
            reduced=self.reduced,
            rewritten=self.rewritten,
        )
        return Instance(self.problem, self.trajectory.grid.scheme.explicit, form)

    @cached_property
    def _limited(self) -> Trajectory:
        with np.errstate(all="ignore"):
            return limited_controls(self.instance, self.trajectory)

    def _z(self, tau: np.ndarray) -> np.ndarray:
        z, instance = self._limited.at(tau), self.instance
        controls = instance.controls
        z[:, controls] = np.clip(z[:, controls], *instance.box_at(tau, controls))
        return z

    def _curve(self, values: Callable[[np.ndarray], np.ndarray]) -> Curve:
        def curve(t: Any) -> np.ndarray:
            tau = self.instance.timing(self.trajectory.parameters).tau_of(t)
            return values(tau).reshape(np.shape(t))[()]

        return curve


def _entries(name: str, known: Iterable[str]) -> list[str]:
    """Of a vector or a matrix, in the order of their indices."""
    return sorted({entry for entry in known if entry.startswith(f"{name}[")}, key=_index)


def _index(entry: str) -> list[int]:
    return [int(text) for text in entry.partition("[")[2][:-1].split(",")]


def _stacked(entries: list[Any], last: str) -> Any:
    shape = [index + 1 for index in _index(last)]
    if not callable(entries[0]):
        return np.reshape(entries, shape)
    return lambda t: np.stack([entry(t) for entry in entries], axis=-1).reshape(
        *np.shape(t), *shape
    )
