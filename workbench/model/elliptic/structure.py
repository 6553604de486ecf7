"""The parts of an elliptic problem: its equation, its cost and its limits."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from workbench.model.elliptic.domain import Domain
from workbench.model.formulas.formula import Formula

STATE, INFINITY = "state", "inf"  # names in the nonlinear term, and in bounds
Vector = tuple[Formula, ...]
Matrix = tuple[Vector, ...]


@dataclass(frozen=True)
class Samples:
    """A target's values on a regular grid over the bounding box, or at a mesh file's vertices."""

    shape: tuple[int, ...]
    data: bytes = field(repr=False)

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self.data).reshape(self.shape)

    @property
    def source(self) -> list:
        return self.array.tolist()


Field = tuple[Formula | Samples, ...]  # an entry for each component


@dataclass(frozen=True)
class Bounds:
    """One formula for all components, or one for each. They may be infinite."""

    min: Vector = ()
    max: Vector = ()


@dataclass(frozen=True)
class Part:
    """The boundary's facets that lie in `region` and in `group`, and in no earlier part."""

    type: str
    region: Formula | None = None
    group: str = ""
    value: Formula | None = None
    coefficient: Formula | None = None
    control: bool = False


@dataclass(frozen=True)
class Horizon:
    end: Formula
    initial: Field = ()
    final_weight: Formula | None = None
    running_weight: Formula | None = None


@dataclass(frozen=True)
class Operator:
    """Λ, and a term that is not linear. A 1 × 1 `diffusion` or `reaction` is a multiple of I."""

    type: str
    diffusion: Matrix = ()
    convection: Vector = ()
    reaction: Matrix = ()
    nonlinear: Formula | None = None

    @property
    def names(self) -> frozenset[str]:
        """The constants and coordinates that Λ depends on."""
        if self.type == "lame":
            return frozenset({"nu", "lambda"})
        rows = (*self.diffusion, self.convection, *self.reaction)
        return frozenset(name for row in rows for formula in row for name in formula.names)


@dataclass(frozen=True, kw_only=True, repr=False)
class EllipticStructure:
    """Minimise ½‖y − target‖² + (α/2)‖u − desired‖² + sparsity·∫|u|.

    The equation is Λy + nonlinear(y) = u + source. Without a `box`, |Bu − b| ≤ 1.
    """

    target: Field
    domain: Domain
    operator: Operator
    B: Matrix = ()
    b: Vector = ()
    region: Formula | None = None
    box: Bounds | None = None
    unit_ball: bool = False  # the file says that it means |u| ≤ 1
    sparse: bool = False  # the constant `sparsity` is the weight of ∫|u|
    desired: Field = ()
    source: Field = ()
    observation: Formula | None = None
    state_bounds: Bounds | None = None
    boundary: tuple[Part, ...] = ()
    time: Horizon | None = None

    @property
    def has_boundary_control(self) -> bool:
        return any(part.control for part in self.boundary)

    @property
    def has_unstated_ball(self) -> bool:
        return not (self.box or self.B or self.b or self.unit_ball)

    @property
    def regions(self) -> dict[str, Formula]:
        """The conditions that choose a part of the domain, by their places."""
        found = {"control.region": self.region, "observation": self.observation}
        return {place: region for place, region in found.items() if region}
