"""The parts of an elliptic problem: its equation, its target and its limit."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from workbench.model.elliptic.domain import Domain
from workbench.model.formulas.formula import Formula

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


@dataclass(frozen=True)
class Operator:
    """Λ. A 1 × 1 `diffusion` or `reaction` stands for that multiple of the identity."""

    type: str
    diffusion: Matrix = ()
    convection: Vector = ()
    reaction: Matrix = ()

    @property
    def names(self) -> frozenset[str]:
        """The constants and coordinates that it depends on."""
        if self.type == "lame":
            return frozenset({"nu", "lambda"})
        rows = (*self.diffusion, self.convection, *self.reaction)
        return frozenset(name for row in rows for formula in row for name in formula.names)


@dataclass(frozen=True, kw_only=True, repr=False)
class EllipticStructure:
    """Minimise ½‖y − target‖² + (α/2)‖u‖², where Λy = u and |Bu − b| ≤ 1 in the region."""

    target: tuple[Formula | Samples, ...]
    domain: Domain
    operator: Operator
    B: Matrix = ()
    b: Vector = ()
    region: Formula | None = None
