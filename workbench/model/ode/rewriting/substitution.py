"""Algebraic unknowns that an equality gives outright, as in `flow == k*S*I`, become definitions.

The solver then sees through them. As unknowns they would hide from it how the states drive each
other, and each would lag behind its formula during Newton's steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from workbench.model.formulas.formula import Formula, parse, part
from workbench.model.formulas.syntax import Node
from workbench.model.ode.reduction import Number
from workbench.model.ode.structure import Constraint, ODEStructure, Phase, Variable

_INVERSES = {"+": "-", "-": "+", "*": "/", "/": "*"}


def substituted(structure: ODEStructure, number: Number) -> ODEStructure:
    """The same problem with fewer unknowns, or this very structure if there are none to spare."""
    phases = []
    for phase in structure.phases:
        while shorter := _with_one_less(structure, phase, number):
            phase = shorter
        phases.append(phase)
    gone = {
        unknown.name: None
        for before, after in zip(structure.phases, phases)
        for unknown in before.controls
        if unknown not in after.controls
    }

    def completed(phase: Phase) -> Phase:
        """An unknown counts as 0 in the phases that lack it."""
        own = {*dict(phase.definitions), *(control.name for control in phase.controls)}
        zeros = ((name, parse(0)) for name in gone if name not in own)
        return replace(phase, definitions=(*phase.definitions, *zeros))

    if not gone:
        return structure
    rewritten = replace(structure, phases=tuple(map(completed, phases)), substituted=tuple(gone))
    try:
        _ = rewritten.defined
    except CycleError:  # two phases define two of them by each other, in opposite orders
        return structure
    return rewritten


def _with_one_less(structure: ODEStructure, phase: Phase, number: Number) -> Phase | None:
    unknowns = {control.name: control for control in phase.controls if control.algebraic}
    held = {
        rule: unknowns.keys() & phase.behind(rule.names)
        for rule in phase.path
        if unknowns and rule.relation == "=="
    }

    def is_factor(node: Node) -> bool:
        return part(node).names <= {"pi", *structure.constants} and number(part(node)) != 0

    for rule, names in held.items():
        for name in sorted(names & rule.names):
            # Unknowns that fix each other stay, as Newton's method needs their guesses and bounds.
            if len(names) > 1 and sum(name in others for others in held.values()) > 1:
                continue
            value = _solved_for(name, rule, is_factor)
            is_given = value and name not in phase.behind(value.names)
            if value and is_given and not _needs_its_bounds(unknowns[name], structure, phase):
                return _defined(phase, unknowns[name], value, rule)
    return None


def _solved_for(name: str, rule: Constraint, is_factor: Callable[[Node], bool]) -> Formula | None:
    """By undoing the sums and products around the name. It divides only by an `is_factor`."""
    sides = rule.left.tree, rule.right.tree
    own, other = sides if name in rule.left.names else sides[::-1]
    while own.kind != "name":
        if own.kind not in ("negative", "sum", "product"):
            return None
        first = "*" if own.kind == "product" else "-" if own.kind == "negative" else "+"
        terms = list(zip((first, *(own.value or ())), own.children))
        sign, own = terms.pop(next(i for i, (_, n) in enumerate(terms) if name in part(n).names))
        if sign == "/" or not all(is_factor(node) for op, node in terms if op == "*"):
            return None
        if terms:
            undone = tuple(_INVERSES[op] for op, _ in terms)
            kind = "product" if first == "*" else "sum"
            other = Node(kind, undone, (other, *(node for _, node in terms)))
        other = Node("negative", None, (other,)) if sign == "-" else other
    return part(other)


def _needs_its_bounds(unknown: Variable, structure: ODEStructure, phase: Phase) -> bool:
    """Steps keep within the bounds of an unknown, but may break a limit on a formula.

    That matters where other formulas exist only within them, or a guess is to start within them.
    """
    if not (unknown.min or unknown.max):
        return False
    fragile = (
        name
        for formula in (*phase.formulas, *structure.at_ends)
        for node in formula.nodes()
        for operand in _fragile_operands(node)
        for name in part(operand).names
    )
    is_fixed = unknown.min == unknown.max
    return is_fixed or bool(unknown.guess) or unknown.name in phase.behind(fragile)


def _fragile_operands(node: Node) -> tuple[Node, ...]:
    """Those that cannot take every value."""
    if node.kind == "product":
        return tuple(child for op, child in zip(node.value, node.children[1:]) if op == "/")
    if node.kind == "power":
        exponent = node.children[1]
        return () if exponent.kind == "number" and exponent.value % 1 == 0 else node.children
    return node.children if node.kind == "call" and node.value != "integral" else ()


def _defined(phase: Phase, unknown: Variable, value: Formula, rule: Constraint) -> Phase:
    """The phase with a definition in place of the equality, and limits in place of the bounds."""
    formulas = dict(phase.definitions) | {unknown.name: value}
    uses = {name: sorted(own.names & formulas.keys()) for name, own in formulas.items()}
    own = part(Node("name", unknown.name))
    limits = [
        Constraint(f"{unknown.name} {relation} {bound.text}", own, relation, bound, rule.place)
        for relation, bound in ((">=", unknown.min), ("<=", unknown.max))
        if bound
    ]
    return replace(
        phase,
        controls=tuple(control for control in phase.controls if control is not unknown),
        definitions=tuple((n, formulas[n]) for n in TopologicalSorter(uses).static_order()),
        path=(*(other for other in phase.path if other is not rule), *limits),
    )
