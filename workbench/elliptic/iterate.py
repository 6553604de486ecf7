"""What a run yields at each step."""

from __future__ import annotations

from dataclasses import dataclass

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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EllipticIterate(EllipticStep):
    """An iterate with its fields: y, p and u are (m, nodes), β and `active` are (nodes,)."""

    y: np.ndarray
    p: np.ndarray
    u: np.ndarray  # always admissible, and zero outside the control region
    beta: np.ndarray  # α plus the multiplier of the bound
    active: np.ndarray

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def figures(self) -> EllipticStep:
        """The iterate without its fields."""
        return EllipticStep(**{key: getattr(self, key) for key in EllipticStep.__annotations__})

    def __repr__(self) -> str:
        return (
            f"<EllipticIterate step {self.step}: alpha={self.alpha:.3g}, "
            f"objective={self.objective:.10g}, residual={self.residual:.2e}, "
            f"active={self.active_area:.1%}>"
        )
