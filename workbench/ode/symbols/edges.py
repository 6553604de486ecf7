"""Given end values at the edge of a formula's domain, as h = 0 is for √h or log h.

The last collocation point lies on the end, where such a formula has no derivative, and nothing
keeps the points before it inside. So the edge becomes a bound, and the formulas see the state a
hair inside it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from workbench.model.ode.structure import ODEStructure
from workbench.ode.symbols.clock import Clock

_HAIR, _ROUNDING = 1e-30, 1e-15  # of the state's end values, and of the edge itself
_END = 1 - 1e-12  # in τ: beyond every point but the last
_PROBE = 1e-9  # of the end values, for the look to either side


class Edge(NamedTuple):
    state: int
    key: str  # "initial" or "final"
    side: int  # +1 if the domain lies above the value
    has_bound: bool  # the user has given it already


def find_edges(
    rows: Callable[[np.ndarray, np.ndarray], np.ndarray],
    inside: np.ndarray,
    given: dict[str, np.ndarray],
    bounds: dict[str, np.ndarray],
) -> tuple[Edge, ...]:
    """Where some row exists on only one side of a given value, with the rest of z as `inside`.

    `rows` takes z, and for each whether it belongs to the last phase.
    """
    ends = [
        (key, int(i)) for key, values in given.items() for i in np.flatnonzero(values == values)
    ]
    if not ends:
        return ()
    sizes = np.nansum(np.abs(list(given.values())), axis=0)
    z = np.tile(inside, (2, len(ends), 1))
    for index, (key, state) in enumerate(ends):
        z[:, index, state] = given[key][state] + np.array([-1, 1]) * _PROBE * (sizes[state] or 1.0)
    late = np.tile([key == "final" for key, _ in ends], 2)
    below, above = np.isnan(rows(z.reshape(-1, len(inside)), late)).reshape(2, len(ends), -1)
    found = []
    for (key, state), low, high in zip(ends, (below & ~above).any(1), (above & ~below).any(1)):
        if low != high:
            side, bound = (1, bounds[key][0]) if low else (-1, bounds[key][1])
            found.append(Edge(state, key, side, bool(bound[state] == given[key][state])))
    return tuple(found)


def bounded(structure: ODEStructure, edges: tuple[Edge, ...]) -> ODEStructure:
    """The structure with each edge as a bound, in the phase that it belongs to."""
    phases = list(structure.phases)
    for state, key, side, has_bound in edges:
        if not has_bound:
            states = list(phases[own := -(key == "final")].states)
            bound = {"min" if side > 0 else "max": getattr(states[state], key)}
            states[state] = replace(states[state], **bound)
            phases[own] = replace(phases[own], states=tuple(states))
    return replace(structure, phases=tuple(phases)) if edges else structure


def guarded(
    states: ca.SX,
    clock: Clock,
    structure: ODEStructure,
    edges: tuple[Edge, ...],
    number: Callable[[Any], Any],
) -> ca.SX:
    """The states as the formulas see them."""
    seen = ca.SX(states) if edges else states
    for state, key, side, _ in edges:
        variable = structure.states[state]
        size = sum(ca.fabs(number(end)) for end in (variable.initial, variable.final) if end)
        edge = number(getattr(variable, key))
        limit = edge + side * (_HAIR * ca.if_else(size > 0, size, 1.0) + _ROUNDING * ca.fabs(edge))
        phase = [(len(structure.phases) - 1) * (key == "final")]
        seen[state] = side * ca.fmax(side * seen[state], clock.during(phase, side * limit, -np.inf))
        if key == "final":  # Newton's method meets the end condition only to its own accuracy
            seen[state] = ca.if_else(clock.tau < _END, seen[state], limit)
    return seen
