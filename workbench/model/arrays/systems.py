"""Dynamics from other libraries, turned into the sections that a file would hold.

Neither python-control nor SymPy is imported here: their objects are known by what they offer.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from workbench.errors import ProblemError, at
from workbench.model import fields
from workbench.model.formulas.from_sympy import is_sympy, sympy_text

_NAMED = ("constants", "tables", "states", "controls", "algebraic", "parameters", "definitions")
_LONG = 300  # operations; beyond them, what SymPy's formulas share is named


def with_systems(document: Mapping[str, Any]) -> dict[str, Any]:
    """The document with text for each SymPy key, and a table for each `dynamics`."""
    top = _with_text_keys(document)
    phases = top["phases"] if isinstance(top.get("phases"), Mapping) else {}
    parts = {"": top} | {f"phases.{n}.": p for n, p in phases.items() if isinstance(p, Mapping)}
    sections = [part.get(key) for part in parts.values() for key in _NAMED]
    taken = {name for section in sections if isinstance(section, Mapping) for name in section}
    for prefix, part in parts.items():
        with at(f"{prefix}dynamics"):
            _Conversion(top, part, taken).apply()
    return top


def _with_text_keys(value: Any, depth: int = 4) -> Any:
    if not (depth and isinstance(value, Mapping)):
        return value
    return {
        sympy_text(key) if is_sympy(key) else key: _with_text_keys(item, depth - 1)
        for key, item in value.items()
    }


class _Conversion:
    """Of the dynamics of one part, which is the top level or a phase. It changes both."""

    def __init__(self, top: dict[str, Any], part: Any, taken: set[str]) -> None:
        self._top, self._part, self._taken = top, part, taken

    def apply(self) -> None:
        system = self._part.get("dynamics")
        if isinstance(system, Mapping):
            self._part["dynamics"] = self._with_shared_parts(system)
        elif hasattr(type(system), "mass_matrix_full"):
            self._part["dynamics"] = self._of_mechanics(system)
        elif all(hasattr(system, name) for name in "ABCD"):
            self._part["dynamics"] = self._of_state_space(system)
        elif hasattr(system, "den"):
            raise ProblemError("A transfer function has no states. Convert it with control.ss.")

    def _add(self, section: str, wanted: str, value: Any) -> str:
        """A new entry, under the wanted name or else with a number after it."""
        names = (f"{wanted}_{number}" if number > 1 else wanted for number in count(1))
        self._taken.add(name := next(name for name in names if name not in self._taken))
        part = self._top if section == "constants" else self._part
        part[section] = {**fields.section(part.get(section), section), name: value}
        return name

    def _with_shared_parts(self, rates: Mapping[str, Any]) -> Mapping[str, Any]:
        """A mass matrix that was inverted in SymPy repeats itself many times over."""
        own = {k: v for k, v in rates.items() if is_sympy(v) and not v.is_Matrix}
        if not own or sum(value.count_ops() for value in own.values()) < _LONG:
            return rates
        sympy = sys.modules["sympy"]
        free = (sympy.Symbol(n) for i in count(1) if (n := f"part_{i}") not in self._taken)
        timed = sympy.core.function.AppliedUndef, sympy.Derivative
        quantities = {atom for value in own.values() for atom in value.atoms(*timed)}
        # cse would take q(t) out of its own derivative.
        plain = {atom: sympy.Dummy() for atom in quantities}
        back = {dummy: atom for atom, dummy in plain.items()}
        shared, short = sympy.cse([value.xreplace(plain) for value in own.values()], free)
        for symbol, value in shared:
            self._add("definitions", symbol.name, value.xreplace(back))
        return {**rates, **{key: value.xreplace(back) for key, value in zip(own, short)}}

    def _of_mechanics(self, method: Any) -> dict[str, str]:
        """Of SymPy's KanesMethod, LagrangesMethod or System."""
        try:
            mass, forcing = method.mass_matrix_full, method.forcing_full
        except (ValueError, AttributeError) as error:
            raise ProblemError(f"Form the equations of motion first: {error}") from error
        matrix = self._add("definitions", "mass_matrix", mass)
        right = self._add("definitions", "forcing", forcing)
        rates = self._add("definitions", "rates", f"solve({matrix}, {right})")
        speeds = list(method.u) or [q.diff() for q in method.q]  # a System may have none
        return {sympy_text(y): f"{rates}[{i}]" for i, y in enumerate([*method.q, *speeds])}

    def _of_state_space(self, system: Any) -> dict[str, str]:
        if getattr(system, "dt", 0):
            raise ProblemError("The system is in discrete time, but dynamics are continuous.")
        states, controls = self._sizes("states"), self._sizes("controls")
        for group, sizes, wanted in zip(
            ("states", "controls"), (states, controls), np.shape(system.B)
        ):
            if (given := sum(size or 1 for size in sizes.values())) != wanted:
                raise ProblemError(
                    f"The system needs {wanted} {group}, but the problem has {given}. Give one "
                    f'with {{"size": {wanted}}}, or name them all, in the order of the system.'
                )
        x, u = (
            f"[{', '.join(names)}]" if len(names) > 1 else "".join(names)
            for names in (states, controls)
        )

        def affine(names: str) -> str:
            first, second = (self._add("constants", n, np.array(getattr(system, n))) for n in names)
            return f"{first} @ {x} + {second} @ {u}"

        rates = affine("AB")
        if "y" not in self._taken and len(system.C):
            self._add("definitions", "y", affine("CD"))
        if len(states) == 1:
            return dict.fromkeys(states, rates)
        rates, first, found = self._add("definitions", "rates", rates), 0, {}
        for name, size in states.items():
            found[name] = f"{rates}[{first}:{first + size}]" if size else f"{rates}[{first}]"
            first += size or 1
        return found

    def _sizes(self, group: str) -> dict[str, int]:
        """Zero for what is no vector."""
        sizes: dict[str, int] = {}
        for part in (self._top, self._part):
            for name, entry in fields.section(part.get(group), group).items():
                size = entry.get("size") if isinstance(entry, Mapping) else None
                sizes[name] = size if isinstance(size, int) else sizes.get(name, 0)
        return sizes
