"""The result of an elliptic solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from workbench.elliptic.discretisation.data import target_at
from workbench.elliptic.discretisation.meshing import mesh_of
from workbench.elliptic.discretisation.space import Mesh
from workbench.elliptic.iterate import EllipticIterate, EllipticStep
from workbench.elliptic.sensitivity import EllipticSensitivities
from workbench.errors import ProblemError, shown, suggestion
from workbench.solving import Solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EllipticSolution(Solution):
    """`last` holds the fields at `nodes`, and `solution["control"](x, y)` interpolates them."""

    last: EllipticIterate
    steps: tuple[EllipticStep, ...]  # the start, and each step
    dual: np.ndarray  # z, in the discretisation's coordinates
    control_norm: float
    state_norm: float

    @cached_property
    def mesh(self) -> Mesh:
        return mesh_of(self.problem, self.settings["mesh"], self.settings["refine"])

    @property
    def nodes(self) -> np.ndarray:
        """The coordinates of the nodes, as (dim, nodes)."""
        return self.mesh.nodes

    @property
    def active_area(self) -> float:
        """The share of the whole domain where the bound is active."""
        return self.last.active_area

    @property
    def residuals(self) -> list[float]:
        """The optimality residual at the start and after each step."""
        return [step.residual for step in self.steps]

    def report(self) -> dict[str, Any]:
        names = "control_norm", "state_norm", "active_area", "residuals"
        return super().report() | {name: getattr(self, name) for name in names}

    def _named_fields(self) -> dict[str, np.ndarray]:
        last = self.last
        return {
            "state": last.y,
            "control": last.u,
            "adjoint": last.p,
            "target": target_at(self.problem, self.nodes),
            "beta": last.beta,
            "active": last.active.astype(float),
        }

    def __getitem__(self, name: str) -> Callable[..., np.ndarray]:
        """A field as a function of the coordinates: components first, NaN outside the domain."""
        fields = self._named_fields()
        if name not in fields:
            hint = suggestion(name, fields) or f" The fields are {', '.join(fields)}."
            raise KeyError(f"There is no field {shown(name)}.{hint}")
        values = fields[name]

        def field(*coordinates: Any) -> np.ndarray:
            if len(coordinates) != len(self.nodes):
                raise TypeError(f"expected {len(self.nodes)} coordinates, not {len(coordinates)}")
            x = np.array(np.broadcast_arrays(*coordinates), dtype=float)
            matrix, inside = self.mesh.sampler(x.reshape(len(x), -1))
            sampled = np.where(inside, (matrix @ values.T).T, np.nan)
            return sampled.reshape(values.shape[:-1] + x.shape[1:])

        return field

    def nodal(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The vertices (n, dim), the simplices, and each field with a row for each vertex."""
        simplices = self.mesh.simplices
        count = simplices.max() + 1
        fields = {name: values.T[:count] for name, values in self._named_fields().items()}
        return self.nodes.T[:count], simplices, fields

    def sensitivities(self) -> EllipticSensitivities:
        """Derivatives of the optimum with respect to α and every constant, without a new solve."""
        if not self.success:
            raise ProblemError(
                f"Sensitivities need a solved problem, not one that is {self.status}."
            )
        return EllipticSensitivities(
            self.problem, self.settings["mesh"], self.settings["refine"], self.dual
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "mesh"}
