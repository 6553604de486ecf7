"""A drag on the lengths of phases, for a boundary whose time hardly matters.

Along such a boundary the cost changes only by the mesh's error. Newton's method would chase that
through a long, curved valley. The drag keeps those steps short, and a pull on a length that could
gain no more than such an error is excused. Both would slow a boundary that does matter, so they
wait until steps have proved laborious.
"""

from __future__ import annotations

import math

import numpy as np

from workbench.ode.collocation.transcription import Transcription

_STRONGEST = 0.1  # beside scaled curvatures, which are about 1
_PULL = 100.0  # in μ: about the slope of the mesh's error, where the path ends
_MOST_EXCUSED = 3e-5  # while μ is larger, the mesh's error is far below it


def hold_lengths(nlp: Transcription) -> None:
    """This changes the transcription. A lone length is the horizon's, which always matters."""
    lengths = np.flatnonzero(nlp.layout.x_kinds >= nlp.instance.lengths.start)
    nlp.dragged = lengths if len(lengths) > 1 else None


def drag(nlp: Transcription, x: np.ndarray, mu: float) -> np.ndarray | float:
    """A shift of the Hessian. That pull then moves a length by √μ, which leaves a residual of μ."""
    if nlp.dragged is None:
        return 0.0
    shift = np.zeros(len(x))
    shift[nlp.dragged] = min(_STRONGEST, _PULL * math.sqrt(mu)) * _shares(nlp, x) ** 2
    return shift


def excused(nlp: Transcription, x: np.ndarray, pulls: np.ndarray, mu: float) -> float:
    """The part of the summed |∂L/∂x| that does not count."""
    if nlp.dragged is None:
        return 0.0
    most = min(_PULL * mu, _MOST_EXCUSED) * _shares(nlp, x)
    return float(np.minimum(pulls[nlp.dragged], most).sum())


def _shares(nlp: Transcription, x: np.ndarray) -> np.ndarray:
    """Each size over the mean length, up to 1: a phase of tiny size can still move that far."""
    sizes = nlp.sizes[nlp.dragged]
    return sizes / np.maximum(sizes, (sizes * x[nlp.dragged]).mean())
