"""Constraints that are broken, although their scaled residual looks like zero.

Scales come from around the guess. A steep formula, as an exponential, can be many orders of
magnitude larger there than where the iterate is now.
"""

from __future__ import annotations

import numpy as np

from workbench.ode.collocation.transcription import Evaluation, Transcription
from workbench.ode.newton.system import Position

_FLAT = 1e-4  # of its size: a row or an unknown with less has the wrong one
_GROSS = 1e-3  # of the terms that make up a row
_ROUNDING = 1e-13  # in the user's units, where sin(pi) is meant to be zero


def unseen_breach(position: Position) -> str | None:
    """The label of such a constraint."""
    nlp, x = position.nlp, position.point.x
    layout, kinds = nlp.layout, nlp.layout.x_kinds
    reach = np.zeros(len(nlp.scaling.sizes))
    np.maximum.at(reach, kinds, np.abs(x))
    measure = np.ones(len(x))
    if (small := (reach < _FLAT)[kinds]).any():
        # A small unknown is mere noise, unless a constraint breaks without it.
        needing = _broken(nlp, nlp.evaluate(x * ~small), 1.0 * ~small)
        needing[1 : 1 + nlp.instance.states.stop] = False
        needed = np.zeros(len(reach), dtype=bool)
        needed[kinds[layout.columns[needing[layout.row_kinds[layout.rows]]]]] = True
        needed &= reach * nlp.scaling.sizes > _ROUNDING
        measure = np.where(small & needed[kinds], reach[kinds], 1.0)
    broken = np.flatnonzero(_broken(nlp, position.at, measure))
    return nlp.instance.equations.row_labels[broken[0]] if broken.size else None


def _broken(nlp: Transcription, at: Evaluation, measure: np.ndarray) -> np.ndarray:
    """For each formula, whether it is flat and far from holding, when x counts by `measure`."""
    layout = nlp.layout
    terms = np.abs(at.slopes) * measure[layout.columns]
    # A difference is as large as its state.
    terms[layout.formula_entries :] *= nlp.grid.widths.min()
    breach = np.zeros(len(layout.row_kinds))
    breach[layout.c], breach[layout.g] = np.abs(at.c), np.maximum(-at.g, 0.0) * (nlp.relaxed == 0)
    level = np.bincount(layout.rows, terms, len(breach)) + breach
    levels, breaches, counts = (np.bincount(layout.row_kinds, own) for own in (level, breach, None))
    return (levels < _FLAT * counts) & (breaches > _GROSS * levels)
