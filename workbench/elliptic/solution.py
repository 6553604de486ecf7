"""The result of an elliptic solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from workbench.elliptic.accuracy import bracketed, mesh_error
from workbench.elliptic.discretisation.data import Sites
from workbench.elliptic.discretisation.meshing import Resolution, clock_of, mesh_of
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
    zero_area: float = math.nan  # with sparsity: the share on which the control is off
    contact_area: float = math.nan  # with state bounds: the share on which w ≤ η
    multiplier_mass: float = math.nan  # the integral of η
    mesh_error: float = math.nan  # `error_estimate`, if the solver was asked for it

    @property
    def _resolution(self) -> Resolution:
        return Resolution.of(self.settings)

    @cached_property
    def mesh(self) -> Mesh:
        return mesh_of(self.problem, self._resolution)

    @property
    def nodes(self) -> np.ndarray:
        """The coordinates of the nodes, as (dim, nodes)."""
        return self.mesh.nodes

    @property
    def times(self) -> np.ndarray | None:
        """Those at which the fields of a heat equation have values."""
        clock = clock_of(self.problem, self._resolution)
        return clock.times if clock else None

    @cached_property
    def error_estimate(self) -> float:
        """Of the objective's relative mesh error. Its first use solves on other meshes."""
        if not (self.success and math.isnan(self.mesh_error)):
            return self.mesh_error
        return mesh_error(self.problem, self._resolution, self.objective)

    @property
    def active_area(self) -> float:
        """The share of the domain, or of the controlled boundary, with u at a bound."""
        return self.last.active_area

    @property
    def residuals(self) -> list[float]:
        """The optimality residual at the start and after each step."""
        return [step.residual for step in self.steps]

    def report(self) -> dict[str, Any]:
        names = "control_norm", "state_norm", "active_area", "residuals"
        some = {
            name: getattr(self, name) for name in ("zero_area", "contact_area", "multiplier_mass")
        }
        some["error_estimate"] = self.mesh_error
        measured = {name: value for name, value in some.items() if not math.isnan(value)}
        return super().report() | {name: getattr(self, name) for name in names} | measured

    @cached_property
    def _named_fields(self) -> dict[str, np.ndarray]:
        last, sites = self.last, Sites(self.problem, self.nodes, self.times)
        return {
            "state": last.y,
            "control": last.u,
            "adjoint": last.p,
            "target": sites.split(sites.field(self.problem.target, "target")),
            "beta": last.beta,
            "active": last.active.astype(float),
        } | ({"multiplier": last.multiplier} if last.eta else {})

    def __getitem__(self, name: str) -> Callable[..., np.ndarray]:
        """A field as a function of the coordinates, and then of the time if there is one.

        Its values have the components first, and are NaN outside the domain and the horizon.
        """
        fields = self._named_fields
        if name not in fields:
            hint = suggestion(name, fields) or f" The fields are {', '.join(fields)}."
            raise KeyError(f"There is no field {shown(name)}.{hint}")
        values, times, dimension = fields[name], self.times, len(self.nodes)

        def field(*coordinates: Any, t: Any = None) -> np.ndarray:
            coordinates += () if t is None else (t,)
            if len(coordinates) != dimension + (times is not None):
                wanted = f"{dimension} coordinates{' and a time' * (times is not None)}"
                raise TypeError(f"expected {wanted}, not {len(coordinates)}")
            x = np.array(np.broadcast_arrays(*coordinates), dtype=float)
            shape, x = x.shape[1:], x.reshape(len(x), -1)
            matrix, inside = self.mesh.sampler(x[:dimension])
            nodes, hats = (
                own.reshape(len(inside), -1 if len(inside) else 1)
                for own in (matrix.indices, matrix.data)
            )
            if times is None:
                corners = values[..., nodes]
            else:
                before, share = bracketed(times, x[-1][:, None])
                corners = (1 - share) * values[..., before, nodes] + share * values[
                    ..., before + 1, nodes
                ]
                inside = inside & (x[-1] >= 0) & (x[-1] <= times[-1])
            sampled = np.where(inside, (hats * corners).sum(axis=-1), np.nan)
            return sampled.reshape(sampled.shape[:-1] + shape)

        return field

    def nodal(self, t: float | None = None) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The vertices (n, dim), the simplices, and each field with a row for each vertex.

        With time, the fields are those at `t`, or else at the end.
        """
        simplices, fields = self.mesh.simplices, self._named_fields
        if (times := self.times) is not None:
            if t is not None and not 0 <= t <= times[-1]:
                raise ProblemError(f"The time {t:g} is not from 0 to {times[-1]:g}.")
            k, share = bracketed(times, times[-1] if t is None else t)
            fields = {
                n: (1 - share) * f[..., k, :] + share * f[..., k + 1, :] for n, f in fields.items()
            }
        count = simplices.max() + 1
        return self.nodes.T[:count], simplices, {n: f.T[:count] for n, f in fields.items()}

    def sensitivities(self) -> EllipticSensitivities:
        """Derivatives of the optimum with respect to α and every constant."""
        if not self.success:
            raise ProblemError(
                f"Sensitivities need a solved problem, not one that is {self.status}."
            )
        return EllipticSensitivities(self.problem, self._resolution, self.last)

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("mesh", "_named_fields")
        }
