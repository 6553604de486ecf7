"""A Riccati recursion, which factors the Newton matrix in dense blocks.

From the last interval to the first, the collocation equations eliminate an interval's states, and
then its free unknowns are eliminated with pivoting. That leaves a quadratic in its border. The
pivots' signs add up to the inertia. The names are those of `blocks.py`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from functools import cache, partial
from threading import Lock

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgbsv, dgbtrs, dgesv, dgetrs, dsysv, dsytrf, dsytrs
from threadpoolctl import ThreadpoolController

from workbench.ode.linalg.blocks import IntervalBlocks

_libraries = cache(ThreadpoolController)
_LIMITING = Lock()  # the limit on BLAS threads is the whole process's


class RiccatiRecursion:
    """The factors, in arrays with an entry for each interval. LAPACK works on them in place."""

    def __init__(self, blocks: IntervalBlocks) -> None:
        self._blocks = blocks
        (count, width), states, border = blocks.members.shape, blocks.states, blocks.border
        cut = states * blocks.square_height
        self._defects = np.empty((count, cut + states * (width - states)))
        self._squares = self._defects[:, :cut].reshape(count, states, -1).mT
        # Minus the derivatives of the states by all other unknowns, and of the free by the border.
        self._response = self._defects[:, cut:].reshape(count, -1, states).mT
        self._gain = np.empty((count, blocks.free, border))
        self._later = np.empty((count, border, border))  # the quadratic that later intervals leave

    def factor(self, values: np.ndarray) -> None:
        """If a block is singular, no answer is finite."""
        # On blocks this small, the threads of NumPy's and SciPy's BLAS hinder each other.
        with _LIMITING, _libraries().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
            self._eliminate(values)
            self._close_loop()

    def _eliminate(self, values: np.ndarray) -> None:
        blocks, free = self._blocks, self._blocks.free
        self._curvature = blocks.curvature(values)
        self._collocation: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._pivots: deque[tuple[np.ndarray, np.ndarray]] = deque()
        quadratic = np.zeros((blocks.border, blocks.border))
        for index in reversed(range(len(self._gain))):
            blocks.fill_defects(index, values, self._defects[index])
            response = self._response[index]
            lu, order, _, singular = self._factor_square(self._squares[index], response)
            self._collocation.appendleft((lu, order))
            self._later[index] = quadratic
            own, mixed, others = blocks.curvature_blocks(index, values, self._later[index])
            bent = dgemm(-1.0, own, response, 1.0, mixed, overwrite_c=True)
            half = dgemm(-0.5, response, bent, 0.5, others, trans_a=True, overwrite_c=True)
            reduced = half + half.T
            quadratic, coupling, flat = reduced[free:, free:], reduced[:free, free:], 0
            if free:
                ldl, order, self._gain[index], flat = dsysv(reduced[:free, :free], coupling)
                self._pivots.appendleft((ldl, order))
                quadratic -= coupling.T @ self._gain[index]
            if singular or flat:
                quadratic[:] = np.nan
        self._head = dsytrf(blocks.head(values, quadratic))[:2]

    def _factor_square(self, square: np.ndarray, right: np.ndarray) -> tuple:
        if (band := self._blocks.band) is None:
            return dgesv(square, right, overwrite_a=True, overwrite_b=True)
        return dgbsv(band, band, square, right, overwrite_ab=True, overwrite_b=True)

    def _solve_square(
        self, lu: np.ndarray, order: np.ndarray, right: np.ndarray, trans: int = 0
    ) -> tuple:
        if (band := self._blocks.band) is None:
            return dgetrs(lu, order, right, trans)
        return dgbtrs(lu, band, band, right, order, trans)

    def _close_loop(self) -> None:
        """The next border's derivatives by the free unknowns, and by this border with feedback."""
        blocks, free = self._blocks, self._blocks.free
        right = -self._response[:, blocks.right_state]
        onward = np.zeros((len(right), blocks.border, right.shape[2]))
        onward[:, : right.shape[1]] = right
        shared = np.arange(right.shape[1], blocks.border)
        onward[:, shared, free + shared] = 1.0
        self._steering = onward[:, :, :free]
        self._transition = onward[:, :, free:] - self._steering @ self._gain

    def positive(self) -> int:
        """The number of positive eigenvalues. A pivot of two rows has one of each sign."""
        blocks = [self._head, *self._pivots]
        diagonal = np.concatenate([ldl.diagonal() for ldl, _ in blocks])
        single = np.concatenate([order for _, order in blocks]) > 0
        own = np.count_nonzero(single & (diagonal > 0)) + np.count_nonzero(~single) // 2
        return int(own) + self._blocks.defects.size

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Backwards for each border's pull, forwards for the unknowns, and then the costates."""
        blocks = self._blocks
        states, free, onward = blocks.states, blocks.free, blocks.onward
        own = states + free
        loads, local = np.zeros((2, *blocks.members.shape))
        loads[:, :own] = right.take(blocks.members[:, :own])
        local[:, :states] = _each(self._solve_square, self._collocation, right.take(blocks.defects))

        rests = self._unbalanced(loads, local)
        reduced = rests[:, states:] - _times(self._response.mT, rests[:, :states])
        pulls = reduced[:, free:] - _times(self._gain.mT, reduced[:, :free])
        pulls = _recur(np.zeros(blocks.border), self._transition.mT[::-1], pulls[::-1])[::-1]
        loads[:, onward] += pulls[1:]
        pushes = reduced[:, :free] + _times(self._steering.mT, pulls[1:])
        moves = _each(dsytrs, self._pivots, pushes) if free else pushes

        answer, head = np.empty(len(right)), right.take(blocks.head_members)
        np.add.at(head, blocks.head_border, pulls[0])
        answer[blocks.head_members] = head = dsytrs(*self._head, head)[0]
        drifts = local[:, onward] + _times(self._steering, moves)
        local[:, own:] = _recur(head.take(blocks.head_border), self._transition, drifts)[:-1]
        local[:, states:own] = moves - _times(self._gain, local[:, own:])
        local[:, :states] -= _times(self._response, local[:, states:])
        answer[blocks.members[:, :own]] = local[:, :own]
        rests = self._unbalanced(loads, local)[:, :states]
        answer[blocks.defects] = _each(
            partial(self._solve_square, trans=1), self._collocation, rests
        )
        return answer

    def _unbalanced(self, loads: np.ndarray, local: np.ndarray) -> np.ndarray:
        """What the curvature of each block and of the later intervals leaves of the loads."""
        onward = self._blocks.onward
        rests = loads - (self._curvature @ local.ravel()).reshape(local.shape)
        rests[:, onward] -= _times(self._later, local[:, onward])
        return rests


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _each(solve: Callable, factors: Iterable[tuple], rights: np.ndarray) -> np.ndarray:
    return np.array([solve(*factor, right)[0] for factor, right in zip(factors, rights)])


def _recur(first: np.ndarray, matrices: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The sequence that starts with `first`, in which v is followed by matrix·v + term."""
    sequence = [first]
    for matrix, term in zip(matrices, terms):
        sequence.append(matrix @ sequence[-1] + term)
    return np.array(sequence)
