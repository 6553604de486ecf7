"""The immutable form of an elliptic problem."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.constants import Slider
from workbench.model.elliptic.latex import elliptic_latex
from workbench.model.elliptic.structure import EllipticStructure
from workbench.model.formulas.formula import Formula
from workbench.model.snapshot import Snapshot

_WORST_CONDITION = 1e8  # of B; its square must stay within double precision
_LARGEST = 1e50  # data are squared and multiplied


@dataclass(frozen=True, kw_only=True, repr=False)
class EllipticSnapshot(EllipticStructure, Snapshot):
    """A structure with values for its constants."""

    kind: ClassVar[str] = "elliptic"

    @property
    def alpha(self) -> float:
        return self.constants["alpha"]

    @property
    def components(self) -> int:
        return len(self.target)

    @property
    def warnings(self) -> tuple[str, ...]:
        fault, doubts = self.domain.findings
        return (*super().warnings, *[fault] * bool(fault), *doubts)

    def sliders(self) -> dict[str, Slider]:
        """α comes first, and spans many decades unless it has a range of its own."""
        sliders, value = super().sliders(), self.alpha
        alpha = sliders.pop("alpha")
        if not alpha.declared:
            alpha = Slider("Control cost α", value, min(value, 1e-8), max(value, 1), True)
        elif alpha.min <= 0:
            alpha = replace(alpha, min=min(value, 1e-8))
        return {"alpha": alpha} | sliders

    def ellipsoid(self) -> tuple[np.ndarray, np.ndarray]:
        """B and b as numbers."""
        matrix = [[self.finite(entry, "control.B") for entry in row] for row in self.B]
        shift = [self.finite(entry, "control.b") for entry in self.b]
        size = self.components
        return np.array(matrix or np.eye(size)), np.array(shift or np.zeros(size))

    def at(self, formula: Formula, x: np.ndarray, place: str) -> np.ndarray:
        """A formula at the points x, of shape (dim, ...). Every value must be finite."""
        with np.errstate(all="ignore"):
            value = formula.evaluate(
                {**self.constants, **dict(zip("xyz", x))}, self.numpy_functions
            )
        good = np.abs(value) < _LARGEST
        if not np.all(good):
            first = np.broadcast_to(good, x.shape[1:]).argmin()
            where = ", ".join(f"{axis.flat[first]:.4g}" for axis in x)
            raise ProblemError(
                f"{shown(formula.text)} is undefined or beyond {_LARGEST:g} at ({where}).", place
            )
        return np.broadcast_to(np.asarray(value, dtype=float), x.shape[1:])

    def diffusion_at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The diffusion matrix (k, k, ...) and its least eigenvalue, which must be positive."""
        place = "operator.diffusion"
        matrix = np.array([[self.at(f, x, place) for f in row] for row in self.operator.diffusion])
        least = matrix[0, 0]
        if len(matrix) > 1:
            stacked = np.moveaxis(matrix + matrix.swapaxes(0, 1), (0, 1), (-2, -1)) / 2
            least = np.linalg.eigvalsh(stacked)[..., 0]
        if least.min() <= 0:
            raise ProblemError(
                f"The diffusion must be positive everywhere, but falls to {least.min():.4g}.", place
            )
        return matrix, least

    def check(self) -> None:
        if not 1 / _LARGEST < self.alpha < _LARGEST:
            bound = "positive" if self.alpha <= 0 else f"between {1 / _LARGEST:g} and {_LARGEST:g}"
            raise ProblemError(f"alpha must be {bound}, not {self.alpha:g}.", "alpha")
        matrix, shift = self.ellipsoid()
        sigma = np.linalg.svd(matrix, compute_uv=False)
        if sigma[-1] <= max(sigma[0] / _WORST_CONDITION, 1 / _LARGEST):
            raise ProblemError(
                f"B is singular, or nearly so (singular values {sigma[0]:.3g} to {sigma[-1]:.3g}). "
                "It must be invertible, so that the controls are bounded.",
                "control.B",
            )
        if max(sigma[0], *np.abs(shift)) > _LARGEST:
            raise ProblemError(f"B and b must stay below {_LARGEST:g}.", "control")
        self._check_operator()
        if self.region and not any(inside.any() for inside in self._region_probes(self.region)):
            raise ProblemError(
                f"The region is empty: {shown(self.region.text)} holds nowhere in the domain.",
                "control.region",
            )

    def _check_operator(self) -> None:
        if self.operator.type == "general":
            self.diffusion_at(self.domain.scattered(256))
        if self.operator.type == "lame":
            nu, dilatation = self.constants["nu"], self.constants["lambda"]
            if nu <= 0:
                raise ProblemError(f"nu must be positive, not {nu:g}.", "operator.nu")
            if not -2 * nu < dilatation <= 1e8 * nu:
                raise ProblemError(
                    f"lambda must lie between -2 nu and 1e8 nu, not {dilatation:g}.",
                    "operator.lambda",
                )

    def _region_probes(self, region: Formula) -> Iterator[np.ndarray]:
        for count in (1_000, 1_000_000):
            yield self.at(region, self.domain.scattered(count), "control.region")

    def sections(self) -> dict[str, Any]:
        sources = {constant.name: constant.source for constant in self.declared}
        alpha = sources.pop("alpha")
        operator: dict[str, Any] = {"type": self.operator.type}
        if self.operator.type == "lame":
            operator |= {name: sources.pop(name) for name in ("nu", "lambda")}
        for name in ("diffusion", "reaction"):
            if rows := [[f.source for f in row] for row in getattr(self.operator, name)]:
                operator[name] = rows if len(rows) > 1 else rows[0][0]
        if self.operator.convection:
            operator["convection"] = [f.source for f in self.operator.convection]
        control = {
            "B": [[entry.source for entry in row] for row in self.B],
            "b": [entry.source for entry in self.b],
            "region": self.region and self.region.text,
        }
        domain = self.domain
        return {
            "constants": sources,
            "alpha": alpha,
            "target": [component.source for component in self.target],
            "domain": {"shape": domain.shape} if domain.shape else {"mesh": domain.file},
            "operator": operator,
            "control": {key: value for key, value in control.items() if value},
        }

    def attachments(self) -> dict[str, bytes]:
        return {self.domain.file: self.domain.data} if self.domain.file else {}

    def latex(self, brief: bool = False) -> str:
        return elliptic_latex(self, self.constants, brief)
