"""The smoothing spline, at any width."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

# The system's condition grows like (width/spacing)⁴, and closer knots would change nothing.
_KNOTS_PER_WIDTH = 20
_IDLE = 1e-3  # of the least spacing: a narrower width moves no point


def smoothed(x: np.ndarray, y: np.ndarray, width: float) -> np.ndarray:
    """The values at x of the f that minimises mean (f − y)² + width⁴·mean f″²."""
    x, width = (x - x[0]) / np.ptp(x), width / np.ptp(x)
    if width < _IDLE * np.diff(x).min():
        return y
    line = np.polyval(np.polyfit(x, y, 1), x)  # it has no curvature, so it is kept exactly
    knots = _thinned(x, width / _KNOTS_PER_WIDTH)
    padded = np.r_[[0.0] * 3, knots, [1.0] * 3]
    basis = BSpline.design_matrix(x, padded, 3)
    # f″ is piecewise linear, with these values at the knots.
    bends = _slopes(padded[1:-1], 2) @ _slopes(padded, 3)
    gaps = np.diff(knots)
    mass = sp.diags_array(
        [gaps / 6, (np.r_[gaps, 0] + np.r_[0, gaps]) / 3, gaps / 6], offsets=[-1, 0, 1]
    )
    matrix = basis.T @ basis + len(x) * width**4 * (bends.T @ mass @ bends)
    return line + basis @ spsolve(sp.csc_matrix(matrix), basis.T @ (y - line))


def _thinned(x: np.ndarray, gap: float) -> np.ndarray:
    """Those of the points that are about `gap` apart or more, with both ends."""
    firsts = x[np.unique(np.floor(x / gap), return_index=True)[1]]
    inner = firsts[1:][np.diff(firsts) >= gap / 2]
    return np.r_[0.0, inner[inner < 1 - gap / 2], 1.0]


def _slopes(knots: np.ndarray, degree: int) -> sp.sparray:
    """From the coefficients of a spline to those of its derivative."""
    factors = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
    count = len(factors)
    return sp.diags_array([-factors, factors], offsets=[0, 1], shape=(count, count + 1))
