"""Formulas of the ends: initial(...), final(...), at(...) and integral(...), each in its phase."""

from __future__ import annotations

from collections.abc import Mapping

from workbench.errors import ProblemError, shown, suggestion
from workbench.model.arrays.terms import described
from workbench.model.formulas.formula import Formula, part
from workbench.model.formulas.functions import AT, FORMS
from workbench.model.formulas.syntax import Node
from workbench.model.ode.reading.scope import Scope


class EndScope(Scope):
    """It knows the names of all phases, and checks each against the phase that it is used in."""

    def __init__(self, phases: Mapping[str, Scope]) -> None:
        self._phases, scopes = phases, list(phases.values())
        context = scopes[0].context
        super().__init__(context, set().union(*(s.names for s in scopes)), dict(context.arrays))
        self.unknown = set().union(*(scope.unknown for scope in scopes))
        self._forms = {*FORMS, AT}.difference(context.tables)
        for phase, scope in phases.items():
            for name, array in scope.arrays.items():
                if name not in self.arrays:
                    self.declare(name, array.shape)
                for other, own in phases.items():
                    shape = own.arrays[name].shape if name in own.arrays else ()
                    if name in own.names and shape != array.shape:
                        raise ProblemError(
                            f"{name} is {described(shape)} here, but {described(array.shape)} in "
                            f"the phase {phase}.",
                            f"phases.{other}",
                        )

    def check(self, formula: Formula) -> None:
        formula.check(self.names, self.context.tables, forms=True)
        self._walk(formula.tree, "", list(self._phases)[-1:])

    def check_instant(self, formula: Formula, phase: str | None = None) -> None:
        """A formula of one instant, in that phase or else in one that its time will tell."""
        formula.check(self.names, self.context.tables)
        self._walk(formula.tree, "", None if phase is None else [phase])

    def _walk(self, node: Node, inside: str, phases: list[str] | None) -> None:
        children = node.children
        if node.kind == "call" and node.value in self._forms:
            if inside:
                raise ProblemError(f"{node.value}(...) cannot stand inside {inside}(...).")
            inside, phases, children = node.value, self._phases_of(node), children[:1]
        if node.kind == "name" and node.value != "pi":
            self._check_name(node.value, inside, phases)
        for child in children:
            self._walk(child, inside, phases)

    def _phases_of(self, form: Node) -> list[str] | None:
        names = list(self._phases)
        if form.value == AT:
            if len(form.children) != 2:
                raise ProblemError("at takes a formula and a time, as in at(x, 0.5).")
            time = part(form.children[1])
            for name in sorted(self.others(time) | (time.calls & self._forms)):
                raise ProblemError(
                    f"The time in at(...) is a formula of constants, and cannot use {name}. "
                    "A waypoint at a free time is the end of a phase."
                )
            return None
        if len(form.children) == 1:
            return {"initial": names[:1], "final": names[-1:]}.get(form.value, names)
        if (phase := form.children[1].value) not in names:
            hint = suggestion(phase, names) if names[0] else " The problem has no [phases]."
            raise ProblemError(f"There is no phase {shown(phase)}.{hint}")
        return [phase]

    def _check_name(self, name: str, inside: str, phases: list[str] | None) -> None:
        for phase in phases or ():
            if name not in self._phases[phase].names:
                hint = f" Name a phase that has it, as in {inside or 'final'}(..., PHASE)."
                raise ProblemError(f"There is no {name} in the phase {phase}.{hint}")
        scopes = [self._phases[phase] for phase in phases or self._phases]
        steered = all(name in scope.steered for scope in scopes if name in scope.names)
        if steered and inside != "integral":
            raise ProblemError(no_instant(name))


def no_instant(name: str) -> str:
    return (
        f"{name} is or uses a control or an algebraic unknown, which has no value at one instant. "
        "Use it inside integral(...), or make the control a state."
    )
