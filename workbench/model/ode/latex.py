"""An ODE problem set as on paper."""

from __future__ import annotations

from collections.abc import Mapping

from workbench.model.formulas.formula import Formula
from workbench.model.formulas.latex import (
    SIGNS,
    Typesetter,
    aligned,
    latex,
    latex_name,
    latex_rate,
    latex_text,
    side_by_side,
    value_rows,
)
from workbench.model.formulas.syntax import Node
from workbench.model.ode.structure import Constraint, ODEStructure, Variable


def ode_latex(structure: ODEStructure, constants: Mapping[str, float], brief: bool) -> str:
    varying = {"t", *(v.name for v in (*structure.states, *structure.controls))}
    for name, formula in structure.definitions:
        if formula.names & varying:
            varying.add(name)
    fixed = isinstance(structure.end, Formula)
    start = latex(structure.start)
    end = latex(structure.end) if isinstance(structure.end, Formula) else "t_f"
    typesetter = Typesetter(frozenset(varying), start, end)

    def relation(constraint: Constraint, at: str = "") -> str:
        sides = constraint.left.tree, constraint.right.tree
        return typesetter.set(Node("compare", (constraint.relation,), sides), at)

    integral = Node("call", "integral", (structure.running.tree,))
    costs = [(structure.terminal, structure.terminal.tree), (structure.running, integral)]
    terms = tuple(node for cost, node in costs if cost.literal != 0) or (Node("number", 0.0),)
    objective = typesetter.set(Node("sum", ("+",), terms) if terms[1:] else terms[0], end)

    conditions = [
        f"{latex_rate(state.name)} = {latex(rate)}"
        for state, rate in zip(structure.states, structure.dynamics)
    ]
    for key, time in (("initial", start), ("final", end)):
        conditions += side_by_side(
            [
                f"{latex_name(state.name)}({time}) = {latex(value)}"
                for state in structure.states
                if (value := getattr(state, key))
            ],
            2 if brief else 4,
        )
    variables = [*structure.states, *structure.controls, *structure.parameters]
    variables += [] if isinstance(structure.end, Formula) else [structure.end]
    conditions += side_by_side([_bounds(v) for v in variables if v.min or v.max], 1 if brief else 2)
    conditions += [relation(constraint) for constraint in structure.path]
    conditions += [relation(constraint, end) for constraint in structure.boundary]
    free = [latex_name(v.name) for v in structure.parameters] + ["t_f"] * (not fixed)
    conditions.append(
        rf"t \in \left[{start},\, {end}\right]"
        + (rf",\quad {', '.join(free)} \text{{ free}}" if free else "")
    )
    definitions = [f"{latex_name(name)} = {latex(f)}" for name, f in structure.definitions]
    definitions += [
        latex_text(f"{table.name}: a table of {table.size} points") for table in structure.tables
    ]
    blocks = {
        "maximize" if structure.maximize else "minimize": [objective],
        "subject to": conditions,
        "where": definitions + ([] if brief else value_rows(constants)),
    }
    return aligned(blocks, brief)


def _bounds(variable: Variable) -> str:
    name = latex_name(variable.name)
    if variable.min and not variable.max:
        return f"{name} {SIGNS['>=']} {latex(variable.min)}"
    low, high = (latex(bound) if bound else "" for bound in (variable.min, variable.max))
    return f" {SIGNS['<=']} ".join(filter(None, [low, name, high]))
