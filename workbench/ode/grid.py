"""Collocation schemes, and meshes on the normalised time τ in [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


def across(matrix: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """A matrix or a row, applied to the places of each interval. Quickest in Fortran order."""
    return (matrix @ np.ascontiguousarray(samples.T)).T


class Basis:
    """Lagrange polynomials through some nodes of [0, 1]."""

    def __init__(self, nodes: np.ndarray) -> None:
        self._powers = np.arange(len(nodes))
        self._coefficients = np.linalg.inv(nodes[:, None] ** self._powers)

    def values(self, at: np.ndarray) -> np.ndarray:
        return at[:, None] ** self._powers @ self._coefficients

    def slopes(self, at: np.ndarray) -> np.ndarray:
        return self._powers * at[:, None] ** np.maximum(self._powers - 1, 0) @ self._coefficients

    def integrals(self, upto: np.ndarray) -> np.ndarray:
        return upto[:, None] ** (self._powers + 1) / (self._powers + 1) @ self._coefficients


class Scheme:
    """Where an interval holds its states, and where it enforces the dynamics."""

    def __init__(self, state_nodes: np.ndarray, nodes: np.ndarray) -> None:
        self.nodes, self.state_nodes = nodes, state_nodes
        self.stages = len(nodes)
        self.explicit = nodes[0] == 0
        self.basis = Basis(nodes)
        self.state_basis = Basis(np.r_[0.0, state_nodes])
        self.weights = self.basis.integrals(np.ones(1))[0]
        self.derivative = self.state_basis.slopes(nodes)
        # A state's left end value minus the extrapolation from the stages: its highest mode.
        self.ripple = np.append(1.0, -self.basis.values(np.zeros(1))) * (not self.explicit)


_RADAU_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
SCHEMES = {"radau": Scheme(_RADAU_NODES, _RADAU_NODES), "euler": Scheme(np.ones(1), np.zeros(1))}


@dataclass(frozen=True, eq=False)
class Grid:
    """A mesh with its collocation points. Arrays on it have one row for each point.

    Its segments have equal shares of τ. States may jump between them, so they have one more row
    at the start of each.
    """

    breaks: np.ndarray
    scheme_name: str = "radau"
    segments: int = 1

    @classmethod
    def uniform(cls, intervals: int, scheme_name: str = "radau", segments: int = 1) -> Grid:
        """With so many intervals in each segment."""
        starts = np.arange(segments)[:, None] + np.arange(intervals) * (1 / intervals)
        return cls(np.append(starts / segments, 1.0), scheme_name, segments)

    @cached_property
    def scheme(self) -> Scheme:
        return SCHEMES[self.scheme_name]

    @cached_property
    def intervals(self) -> int:
        return len(self.breaks) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        return self.breaks[1:] - self.breaks[:-1]

    @cached_property
    def tau(self) -> np.ndarray:
        """The collocation points."""
        return self.spread(self.scheme.nodes)

    @cached_property
    def state_tau(self) -> np.ndarray:
        """The points that hold states. The start of each segment is among them."""
        tau = np.empty(len(self.tau) + self.segments)
        tau[self.end_rows[::2]] = self.breaks[self.knots[:-1]]
        tau[self.inner_rows] = self.spread(self.scheme.state_nodes)
        return tau

    @cached_property
    def knots(self) -> np.ndarray:
        """The breaks that bound the segments."""
        return self.breaks.searchsorted(np.arange(self.segments + 1) / self.segments - 1e-14)

    @cached_property
    def counts(self) -> np.ndarray:
        """The intervals of each segment."""
        return self.knots[1:] - self.knots[:-1]

    @cached_property
    def interval_segments(self) -> np.ndarray:
        return np.arange(self.segments).repeat(self.counts)

    @cached_property
    def point_segments(self) -> np.ndarray:
        return self.interval_segments.repeat(self.scheme.stages)

    @cached_property
    def state_segments(self) -> np.ndarray:
        return np.arange(self.segments).repeat(self.scheme.stages * self.counts + 1)

    @cached_property
    def node_rows(self) -> np.ndarray:
        """The rows of the states as (interval, node), with each interval's left end first."""
        lefts = self.scheme.stages * np.arange(self.intervals) + self.interval_segments
        return lefts[:, None] + np.arange(self.scheme.stages + 1)

    @cached_property
    def inner_rows(self) -> np.ndarray | slice:
        """The rows of the states that the collocation equations define."""
        return self.node_rows[:, 1:].ravel() if self.segments > 1 else slice(1, None)

    @cached_property
    def point_rows(self) -> np.ndarray | slice:
        """The rows of the states at the collocation points."""
        return slice(-1) if self.scheme.explicit else self.inner_rows

    @cached_property
    def end_rows(self) -> np.ndarray:
        """The rows of the states at the start and at the end of each segment, in turn."""
        starts = self.scheme.stages * self.knots + np.arange(self.segments + 1)
        rows = starts.repeat(2)[1:-1]
        rows[1::2] -= 1
        return rows

    def breaks_at(self, tau: np.ndarray) -> np.ndarray:
        """The nearest break to each τ."""
        return np.searchsorted((self.breaks[1:] + self.breaks[:-1]) / 2, tau)

    def is_break(self, places: np.ndarray) -> np.ndarray:
        """For each inner break, whether it is one of these places."""
        found, nearest = np.zeros(len(self.breaks), dtype=bool), self.breaks.searchsorted(places)
        found[nearest[self.breaks[nearest] == places]] = True
        return found[1:-1]

    @cached_property
    def weights(self) -> np.ndarray:
        return (self.widths[:, None] * self.scheme.weights).ravel()

    def through(self, places: np.ndarray) -> Grid:
        """This mesh with breaks at `places`, in exchange for those close to them."""
        if not len(places):
            return self
        inner = self.breaks[1:-1]
        fenced = np.concatenate([[-np.inf], np.sort(places), [np.inf]])
        above = np.searchsorted(fenced, inner)
        far = np.minimum(fenced[above] - inner, inner - fenced[above - 1]) > self.widths[1:] / 3
        return replace(self, breaks=np.unique([*self.breaks[self.knots], *inner[far], *places]))

    def spread(self, nodes: np.ndarray) -> np.ndarray:
        """The given nodes of [0, 1], placed in every interval."""
        return (self.breaks[:-1, None] + self.widths[:, None] * nodes).ravel()

    def by_interval(self, values: np.ndarray) -> np.ndarray:
        """Values at the collocation points as (interval, stage, component)."""
        return values.reshape(self.intervals, self.scheme.stages, values.shape[1])

    def states_by_interval(self, states: np.ndarray) -> np.ndarray:
        """States as (interval, node, component), with each interval's left end first."""
        return states[self.node_rows]

    def locate(self, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval of each τ, and the place inside it. A break goes to the side it serves."""
        if self.scheme.explicit:
            index = self.breaks[1:-1].searchsorted(tau + 1e-14, "right")
        else:
            index = self.breaks[1:-1].searchsorted(tau - 1e-14, "left")
        return index, (tau - self.breaks[index]) / self.widths[index]

    def interpolate(self, values: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """The piecewise polynomial through values at the collocation points."""
        index, place = self.locate(tau)
        basis = self.scheme.basis.values(place)
        return np.einsum("ks,ksc->kc", basis, self.by_interval(values)[index])

    def interpolate_states(self, states: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """The piecewise polynomial through values at `state_tau`; at a jump, its left value."""
        index, place = self.locate(tau)
        basis = self.scheme.state_basis.values(place)
        return np.einsum("ks,ksc->kc", basis, states[self.node_rows[index]])
