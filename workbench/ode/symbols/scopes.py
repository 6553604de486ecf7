"""The values of a problem's names: along the horizon, and at one instant."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

from workbench.model.formulas.arithmetic import plus, stacked
from workbench.model.formulas.formula import Formula
from workbench.model.ode.structure import ODEStructure, Phase
from workbench.ode.symbols.clock import Clock

_ELSEWHERE = 0.7  # an argument at which roots, logarithms and quotients exist
Functions = Mapping[str, Callable]


class Row(NamedTuple):
    label: str
    value: Any
    wording: tuple[str, ...] = ()  # its label in each phase, and "" where it is idle


def phased_row(wording: Sequence[str], value: Any) -> Row:
    return Row(next(filter(None, wording)), value, tuple(wording))


class Along:
    """Formulas that each phase may have its own of, as functions of τ."""

    def __init__(
        self,
        structure: ODEStructure,
        clock: Clock,
        names: Mapping[str, Any],
        functions: Functions,
        used: Sequence[Collection[str]] | None = None,
    ) -> None:
        """Of each phase's definitions, only those behind its `used` names are evaluated."""
        self.names, self._clock, self._functions = dict(names), clock, functions
        self._phases, self._constants = structure.phases, {"pi", *structure.constants}
        tables = [dict(phase.definitions) for phase in structure.phases]
        if used is not None:
            wanted = (phase.behind(own) for phase, own in zip(structure.phases, used))
            tables = [
                {n: table[n] for n in own & table.keys()} for table, own in zip(tables, wanted)
            ]
        controls = {control.name for control in structure.controls}
        for name in structure.defined:
            if any(options := [table.get(name) for table in tables]):
                # A control is 0 in the phases that lack it, where its name may be a definition's.
                others = [index for index, option in enumerate(options) if option is None]
                steered = clock.during(others, names[name]) if name in controls else 0.0
                self.names[name] = plus(self.value(options), steered)

    def value(self, formulas: Sequence[Formula | None]) -> Any:
        """From one for each phase. It is 0 in those without."""
        return self._clock.by_phase(formulas, self._evaluated)

    def _evaluated(self, formula: Formula, phases: Sequence[int]) -> Any:
        names = self.names
        if len(phases) < len(self._phases) and not is_polynomial(formula):
            names = names | {n: self.guarded(n, phases) for n in formula.names - self._constants}
        return formula.evaluate(names, self._functions)

    def guarded(self, name: str, phases: Sequence[int]) -> Any:
        """Outside its phases a formula need not exist, and 0·NaN would spoil the derivatives."""
        return self._clock.during(phases, self.names[name], _ELSEWHERE)


def is_polynomial(formula: Formula) -> bool:
    return not formula.calls and not any(
        (node.kind == "product" and "/" in node.value)
        or (node.kind == "power" and not _is_whole(node.children[1].value))
        for node in formula.nodes()
    )


def _is_whole(value: Any) -> bool:
    return isinstance(value, float) and value.is_integer()


def instant(
    phase: Phase, names: Mapping[str, Any], used: Iterable[str], functions: Functions
) -> dict[str, Any]:
    """These names, with the definitions behind the `used` ones that need no control."""
    names, needed = dict(names), phase.behind(used)
    for name, formula in phase.definitions:
        if name in needed and formula.names <= names.keys():
            names[name] = formula.evaluate(names, functions)
    return names


def named(variables: Iterable[Any], symbols: Iterable[ca.SX]) -> dict[str, ca.SX]:
    return dict(zip((variable.name for variable in variables), symbols))


def column(rows: Iterable[Row]) -> ca.SX:
    return stacked(*(row.value for row in rows))
