"""What a run yields: immutable iterates in the user's units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Phase = Literal["start", "predictor", "corrector", "barrier", "short-step", "sqp"]
Series = Mapping[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Step:
    """Diagnostics of one Newton step. NaN marks a figure that this step did not measure."""

    number: int  # Newton steps so far, over all phases and meshes
    phase: Phase
    on_path: bool  # the iterate was accepted as the point of the central path at `mu`
    mu: float
    objective: float
    intervals: int
    residual: float  # of the optimality system, in the solver's scaled L² norm
    contraction: float = math.nan  # simplified Newton correction over Newton correction
    length: float = 1.0  # the share of the Newton step that was taken
    sigma: float = math.nan  # μ over the μ of the path point before
    mesh_error: float = math.nan  # estimated, relative to the objective
    estimates: Mapping[str, float] = field(default_factory=dict)  # of the paper's step control


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ODEIterate:
    """A trajectory with its multipliers. Every series holds one value for each time in `t`."""

    step: Step
    scheme: str  # "radau" or "euler"
    mesh: np.ndarray  # the times that bound the intervals
    t: np.ndarray  # the collocation times
    states: Series
    initial: Mapping[str, float]  # the states at mesh[0]
    final: Mapping[str, float]  # the states at mesh[-1]
    controls: Series
    parameters: Mapping[str, float]  # static unknowns, with "t0" and "tf" where those are free
    costates: Series
    w: Series  # slacks of the pointwise inequalities, by label; NaN outside their phases
    eta: Series  # their multipliers, as densities in time
    multipliers: Mapping[str, float]  # of boundary and integral constraints, by label
    phases: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # start and end of each
    # Where phases or waypoints cut the horizon: the interval at which each later segment begins,
    # and the states there, which may have jumped.
    cuts: tuple[int, ...] = ()
    restarts: Series = field(default_factory=dict)

    @property
    def mu(self) -> float:
        return self.step.mu

    @property
    def objective(self) -> float:
        return self.step.objective

    @property
    def stretch(self) -> np.ndarray | float:
        """At each time, its segment's length over the mean length. On the path, w·η·stretch = μ."""
        if not self.cuts:
            return 1.0
        knots = [0, *self.cuts, len(self.mesh) - 1]
        lengths = np.diff(self.mesh[knots])
        return (lengths / lengths.mean()).repeat(np.diff(knots) * (len(self.t) // knots[-1]))

    def nearly_active(self, rho: float = 1.0) -> dict[str, np.ndarray]:
        """For each inequality, the mask of the times `t` at which w ≤ ρ·η."""
        if not rho > 0:
            raise ValueError(f"rho must be positive, not {rho}")
        return {label: w <= rho * self.eta[label] for label, w in self.w.items()}

    def __repr__(self) -> str:
        step = self.step
        return (
            f"<ODEIterate {step.number} ({step.phase}): mu={step.mu:.3g}, "
            f"objective={step.objective:.10g}, {step.intervals} intervals>"
        )
