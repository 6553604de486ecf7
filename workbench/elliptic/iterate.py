"""What a run yields at each step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, kw_only=True)
class EllipticStep:
    """The figures of one iterate."""

    step: int  # 0 is the start
    alpha: float  # above the problem's own during continuation
    objective: float
    gap: float  # the duality gap, which bounds objective − optimum on this mesh
    residual: float  # √(2·gap), relative to the size of the data
    active_area: float  # the share of the domain where the bound is active
    changed: int  # nodes that entered or left the active set
    step_length: float
    inner_steps: int  # of the linear solver
    mu: float = 0.0  # with state bounds, the mean of w·η
    on_path: bool = False  # and whether the iterate lies near the central path


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EllipticIterate(EllipticStep):
    """An iterate with its fields: y, p and u are (m, nodes), β and `active` are (nodes,).

    With time, each has an axis for it before that of the nodes.
    """

    y: np.ndarray
    p: np.ndarray
    u: np.ndarray  # always admissible, and zero outside the control region
    beta: np.ndarray  # α plus the multiplier of the bound
    active: np.ndarray
    # Slacks and multipliers of "state.min" and "state.max". Where one does not apply, ∞ and 0.
    w: Mapping[str, np.ndarray] = field(default_factory=dict)
    eta: Mapping[str, np.ndarray] = field(default_factory=dict)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def multiplier(self) -> np.ndarray:
        """The density of the state bounds' multiplier. That of the lower one counts negative."""
        return self.eta.get("state.max", 0 * self.beta) - self.eta.get("state.min", 0)

    def nearly_active(self, rho: float = 1.0) -> dict[str, np.ndarray]:
        """For each state bound, the mask of the nodes at which w ≤ ρ·η."""
        if not rho > 0:
            raise ValueError(f"rho must be positive, not {rho}")
        return {label: w <= rho * self.eta[label] for label, w in self.w.items()}

    def figures(self) -> EllipticStep:
        """The iterate without its fields."""
        return EllipticStep(**{key: getattr(self, key) for key in EllipticStep.__annotations__})

    def __repr__(self) -> str:
        return (
            f"<EllipticIterate step {self.step}: alpha={self.alpha:.3g}, "
            f"objective={self.objective:.10g}, residual={self.residual:.2e}, "
            f"active={self.active_area:.1%}>"
        )
