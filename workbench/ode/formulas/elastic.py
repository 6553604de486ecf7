"""A problem whose time may run faster or slower along the mesh.

Its optimum is the original one, since any pace only relabels the times. But a switch can now move
without crossing a point of the mesh: the pace on one side rises, and on the other it falls.
"""

from __future__ import annotations

from dataclasses import replace

from workbench.model.constants import Constant
from workbench.model.formulas.formula import Formula, parse, part
from workbench.model.formulas.syntax import Node
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Constraint, Variable

CLOCK, PACE, _STIFFNESS = "·clock", "·pace", "·stiffness"  # no formula of a user can hold these
_SLOWEST = 0.02


def elastic(problem: ODESnapshot, stiffness: float) -> ODESnapshot:
    """With a last state for the share of the horizon that has passed, and its rate as a control.

    The cost gains `stiffness` times the mean of (pace − 1)².
    """
    structure, pace = problem.structure, Node("name", PACE)
    (phase,) = structure.phases
    start = structure.start.tree if isinstance(structure.start, Formula) else Node("name", "t0")
    duration = Node("sum", ("-",), (Node("name", "tf"), start))
    time = _sum(start, _product(duration, Node("name", CLOCK)))

    def clocked(node: Node) -> Node:
        if node[:2] == ("name", "t"):
            return time
        children = tuple(map(clocked, node.children))
        if node[:2] == ("call", "integral"):
            children = (_product(children[0], pace), *children[1:])
        return node._replace(children=children)

    def paced(formula: Formula) -> Node:
        return _product(clocked(formula.tree), pace)

    def both_sides(rule: Constraint) -> Constraint:
        return replace(
            rule, left=part(clocked(rule.left.tree)), right=part(clocked(rule.right.tree))
        )

    strain = Node("sum", ("-",), (pace, Node("number", 1.0)))
    energy = _product(Node("name", _STIFFNESS), _product(strain, strain))
    signed = Constant(_STIFFNESS, parse(-stiffness if structure.maximize else stiffness))
    phase = replace(
        phase,
        states=(*phase.states, Variable(CLOCK, parse(0), parse(1))),
        controls=(*phase.controls, Variable(PACE, min=parse(_SLOWEST))),
        definitions=tuple((name, part(clocked(f.tree))) for name, f in phase.definitions),
        dynamics=(*(part(paced(f)) for f in phase.dynamics), part(_over(pace, duration))),
        running=part(_sum(paced(phase.running), _over(energy, duration))),
        path=tuple(map(both_sides, phase.path)),
    )
    structure = replace(
        structure,
        constants=(*structure.constants, _STIFFNESS),
        phases=(phase,),
        terminal=part(clocked(structure.terminal.tree)),
        boundary=tuple(map(both_sides, structure.boundary)),
    )
    return replace(problem, structure=structure, declared=(*problem.declared, signed))


def is_own_row(label: str) -> bool:
    """Whether a row of the standard form is one that the plain problem lacks."""
    return label.startswith((CLOCK, PACE, f"initial({CLOCK})", f"final({CLOCK})"))


def _sum(first: Node, second: Node) -> Node:
    return Node("sum", ("+",), (first, second))


def _product(first: Node, second: Node) -> Node:
    return Node("product", ("*",), (first, second))


def _over(first: Node, second: Node) -> Node:
    return Node("product", ("/",), (first, second))
