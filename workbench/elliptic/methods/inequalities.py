"""The inequalities on the central path of a problem with one component."""

from __future__ import annotations

import numpy as np

from workbench.elliptic.discretisation.discrete import Discrete


class Inequalities:
    """Rows sign·(level − x) ≥ 0, each on one entry of x = (y, u). The state's come first.

    Sparsity adds the last rows, in pairs s − u ≥ 0 and s + u ≥ 0 for the cost sparsity·s. The
    multipliers of a pair always sum to that weight, and this eliminates s.
    """

    def __init__(self, problem: Discrete) -> None:
        assert problem.state_bounds
        self._size, self._sparsity = problem.sites.count, problem.sparsity
        lower, upper = (np.broadcast_to(end, (1, self._size))[0] for end in problem.admissible.ends)
        # Bounds that meet leave no interior, and no unknown.
        self.fixed = lower == upper
        controlled = np.flatnonzero(problem.control_weights * ~self.fixed)
        sides = [(-1.0, lower), (1.0, upper)]
        sides += [(sign, np.zeros(self._size)) for sign in (1.0, -1.0) if self._sparsity]
        groups: list[tuple[np.ndarray, ...]] = [problem.state_bounds]
        for sign, levels in sides:
            own = controlled[np.isfinite(levels[controlled])]
            signs = np.full(len(own), sign)
            groups.append((self._size + own, signs, levels[own], problem.control_weights[own]))
        self._entries, self._signs, self._levels, self._weights = map(np.concatenate, zip(*groups))
        self._pairs = slice(len(self._signs) - 2 * len(controlled) * bool(self._sparsity), None)

    def mean(self, values: np.ndarray) -> float:
        return float(values @ self._weights / self._weights.sum())

    def along(self, dx: np.ndarray) -> np.ndarray:
        """By how much a change of x lowers each slack."""
        return self._signs * dx.take(self._entries)

    def slack(self, x: np.ndarray) -> np.ndarray:
        """That of a pair lacks s."""
        return self._signs * self._levels - self.along(x)

    def first_slacks(self, x: np.ndarray, mu: float, least: np.ndarray) -> np.ndarray:
        """With a `least` one for the state, and one for the control."""
        w = np.maximum(self.slack(x), least[self._entries // self._size])
        w[self._pairs] = 2 * mu / (self._sparsity or 1)
        return w

    def forces(self, eta: np.ndarray) -> np.ndarray:
        """The multipliers' part in the Lagrangian's gradient."""
        return self._summed(self._signs * eta)

    def springs(self, ratios: np.ndarray) -> np.ndarray:
        """The curvature that rows with these η/w give to x."""
        springs, pairs = ratios.copy(), ratios[self._pairs].reshape(2, -1)
        springs[self._pairs] = np.tile(2 * pairs.prod(axis=0) / pairs.sum(axis=0), 2)
        return self._summed(springs)

    def balanced(self, d_eta: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """A change of η, once s has moved so that each pair keeps its sum."""
        (first, second), ratios = (
            d_eta[self._pairs].reshape(2, -1),
            ratios[self._pairs].reshape(2, -1),
        )
        moved = (ratios[1] * first - ratios[0] * second) / ratios.sum(axis=0)
        return np.concatenate([d_eta[: self._pairs.start], moved, -moved])

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._entries, values, 2 * self._size).reshape(2, -1)
