"""The saddle point system of a problem with many coupled states, factored by a Riccati recursion.

Unstable dynamics or stiff limits can cost a recursion its digits. So each answer is checked against
the matrix, and the sparse factorization of `sparse_ldl.py` takes over where the check fails.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from workbench.ode.linalg.blocks import IntervalBlocks
from workbench.ode.linalg.riccati import RiccatiRecursion
from workbench.ode.linalg.sparse_ldl import EXACT, SaddlePoint, floors, refined

_PROBE = 1e-2  # factors that solve for noise this well are taken to have the matrix's inertia


class RiccatiSaddlePoint:
    """Works like `SaddlePoint`. `sparse` makes one of those, when it is first needed."""

    def __init__(
        self,
        blocks: IntervalBlocks,
        x_weights: np.ndarray,
        c_weights: np.ndarray,
        sparse: Callable[[], SaddlePoint],
    ) -> None:
        self._blocks, self._x_weights, self._new_sparse = blocks, x_weights, sparse
        self._floor = floors(x_weights, c_weights)
        self._floor[blocks.defects] = 0.0
        self._weights = np.concatenate([x_weights, c_weights])
        self._recursion = RiccatiRecursion(blocks)
        self._dense = False  # whether the recursion holds the present matrix
        self._sound = False  # whether its latest answer needed no refinement

    @cached_property
    def _sparse(self) -> SaddlePoint:
        return self._new_sparse()

    def factor(
        self,
        hessian: np.ndarray,
        jacobian: np.ndarray,
        shift: np.ndarray | float = 0.0,
        softness: float = 0.0,
        accuracy: float = EXACT,
    ) -> None:
        self._arguments, self._accuracy = (hessian, jacobian, shift, softness, accuracy), accuracy
        if softness:  # soft defects do not determine the states
            self._hand_over()
            return
        diagonal = self._floor.copy()
        diagonal[: len(self._x_weights)] += shift * self._x_weights
        values = self._blocks.values(hessian, jacobian, diagonal)
        self._matrix, self._dense = self._blocks.matrix(values), True
        self._recursion.factor(values)

    def _hand_over(self) -> None:
        self._dense = self._sound = False
        self._sparse.factor(*self._arguments)

    def negative(self) -> int:
        if self._dense:
            count = max(len(self._x_weights) - self._recursion.positive(), -1)
            # No solve follows a refusal, so nothing else would show that the recursion has failed.
            if count or not self._sound:
                self._checked(self._blocks.noise * self._weights, _PROBE)
        return count if self._dense else self._sparse.negative()

    def solve(self, primal: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._dense:
            answer = self._checked(np.concatenate([primal, dual]), self._accuracy)
        if not self._dense:
            return self._sparse.solve(primal, dual)
        return answer[: len(primal)], answer[len(primal) :]

    @np.errstate(all="ignore")
    def _checked(self, right: np.ndarray, accuracy: float) -> np.ndarray:
        """The sweep's answer. If it misses the accuracy, the sparse factors take over."""

        def rest_of(answer: np.ndarray) -> np.ndarray:
            return right - self._matrix @ answer + self._floor * answer

        weights = 1 / self._weights
        answer, error, solves = refined(self._recursion.solve, rest_of, right, weights, accuracy)
        self._sound = solves == 1
        if not error <= accuracy**2:
            self._hand_over()
        return answer
