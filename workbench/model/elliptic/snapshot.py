"""The immutable form of an elliptic problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from workbench.model.constants import Slider
from workbench.model.elliptic.checks import check_cost, check_equation, check_limits
from workbench.model.elliptic.document import sections_of
from workbench.model.elliptic.latex import elliptic_latex
from workbench.model.elliptic.values import EllipticValues


@dataclass(frozen=True, kw_only=True, repr=False)
class EllipticSnapshot(EllipticValues):
    """A structure with values for its constants."""

    kind: ClassVar[str] = "elliptic"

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
        if self.sparse:
            sliders["sparsity"] = replace(
                sliders["sparsity"], min=max(sliders["sparsity"].min, 0.0), declared=True
            )
        return {"alpha": alpha} | sliders

    def check(self) -> None:
        check_cost(self)
        check_equation(self)
        check_limits(self)

    def unworded(self, labels: Mapping[str, str]) -> Self:
        return replace(super().unworded(labels), unit_ball=False)

    def sections(self) -> dict[str, Any]:
        return sections_of(self, {constant.name: constant.source for constant in self.declared})

    def attachments(self) -> dict[str, bytes]:
        return {self.domain.file: self.domain.data} if self.domain.file else {}

    def latex(self, brief: bool = False) -> str:
        return elliptic_latex(self, self.constants, brief)
