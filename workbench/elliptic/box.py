"""The projection onto bounds on each component, and the shrinking that makes a control sparse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.elliptic.projection import Projection, dot


@dataclass(frozen=True, eq=False)
class Box:
    lower: np.ndarray
    upper: np.ndarray

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower, self.upper

    def project(self, v: np.ndarray) -> Clipped:
        return Clipped(v, np.minimum(np.maximum(v, self.lower), self.upper))


@dataclass(frozen=True, eq=False)
class Clipped:
    v: np.ndarray
    value: np.ndarray

    @cached_property
    def _inside(self) -> np.ndarray:
        return self.v == self.value

    @cached_property
    def active(self) -> np.ndarray:
        return np.logical_not(self._inside.all(axis=0))

    @property
    def kappa(self) -> np.ndarray:
        return np.abs(self.v - self.value).max(axis=0)

    def derivative(self, dv: np.ndarray) -> np.ndarray:
        return self._inside * dv

    def mean_derivative(self) -> float:
        return np.count_nonzero(self._inside) / self._inside.size


class Shrunk:
    """The u that minimises ½|u − v|² + threshold·|u| in a ball about 0, or in an interval.

    It is the projection of v, once its length has been cut by the threshold.
    """

    def __init__(
        self, project: Callable[[np.ndarray], Projection], v: np.ndarray, threshold: float
    ) -> None:
        length = np.maximum(np.sqrt(dot(v, v)), threshold)
        self._cut, self._on = threshold / length, length > threshold
        self._direction = self._on * v / length
        self._projection = project((length - threshold) * self._direction)
        self.value = self._projection.value

    @property
    def active(self) -> np.ndarray:
        return self._projection.active

    @property
    def kappa(self) -> np.ndarray:
        return self._projection.kappa

    def derivative(self, dv: np.ndarray) -> np.ndarray:
        if len(dv) == 1:  # then all of dv is along v
            return self._projection.derivative(self._on * dv)
        along = self._direction * dot(self._direction, dv)
        return self._projection.derivative(dv + self._cut * (along - dv))

    def mean_derivative(self) -> float:
        return float(self.derivative(np.ones_like(self.value)).mean())
