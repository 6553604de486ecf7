"""The Fischer–Burmeister function ψ(w, η; μ) = w + η − √(w² + η² + 2μ), free of cancellation.

It vanishes exactly where w > 0, η > 0 and w·η = μ.
"""

from __future__ import annotations

import numpy as np


def _root(w: np.ndarray, eta: np.ndarray, mu: float) -> np.ndarray:
    return np.sqrt(w * w + eta * eta + 2 * mu)


def psi(w: np.ndarray, eta: np.ndarray, mu: float) -> np.ndarray:
    total, r = w + eta, _root(w, eta, mu)
    return np.where(total > 0, 2 * (w * eta - mu) / (np.abs(total) + r), total - r)


def slopes(w: np.ndarray, eta: np.ndarray, mu: float) -> tuple[np.ndarray, ...]:
    """∂ψ/∂w, ∂ψ/∂η and ∂ψ/∂μ."""
    r = _root(w, eta, mu)

    def along(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        gap = r + np.abs(own)
        return np.where(own > 0, (other * other + 2 * mu) / gap, gap) / r

    return along(w, eta), along(eta, w), -1 / r


def centred(w: np.ndarray, eta: np.ndarray, mu: float | np.ndarray) -> tuple[np.ndarray, ...]:
    """The point of the curve w·η = μ that has the same w − η."""
    half = (w - eta) / 2
    larger = np.abs(half) + np.sqrt(half * half + mu)
    smaller = mu / larger
    return np.where(half > 0, larger, smaller), np.where(half > 0, smaller, larger)
