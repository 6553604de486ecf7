"""Nested dissection of a mesh: an order of its nodes in which a factorization fills in little."""

from __future__ import annotations

import numpy as np


def dissection_order(cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Halve the cells again and again. Nodes that both halves share come after both.

    `cells` has the nodes of each, and `places` (dim, cells) a point for each.
    """
    codes = np.zeros(len(cells), np.int64)  # a bit for each halving, which says which half
    for _ in range(len(cells).bit_length()):
        turn = np.argsort(codes, kind="stable")
        starts = np.flatnonzero(np.diff(codes[turn], prepend=-1))
        counts, own = np.diff(starts, append=len(cells)), places[:, turn]
        widths = np.maximum.reduceat(own, starts, axis=1) - np.minimum.reduceat(own, starts, axis=1)
        along = np.take_along_axis(own, widths.argmax(axis=0).repeat(counts)[None], axis=0)[0]
        middles = np.add.reduceat(along, starts) / counts
        codes[turn] = 2 * codes[turn] + (along > middles.repeat(counts))
    first, last = np.full(cells.max() + 1, codes.max()), np.zeros(cells.max() + 1, np.int64)
    np.minimum.at(first, cells.ravel(), codes.repeat(cells.shape[1]))
    np.maximum.at(last, cells.ravel(), codes.repeat(cells.shape[1]))
    height = np.frexp(first ^ last)[1].astype(np.int64)  # of the halving that parts a node's cells
    return np.lexsort([height, last | (1 << height) - 1])
