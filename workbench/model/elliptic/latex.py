"""An elliptic problem set as on paper."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from workbench.model.elliptic.structure import INFINITY, STATE, Bounds, EllipticStructure, Part
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.latex import (
    Typesetter,
    aligned,
    latex,
    latex_name,
    latex_number,
    latex_text,
    side_by_side,
    value_rows,
)
from workbench.model.formulas.syntax import LEVELS

_FREE = r"\text{ is free}"
_SHAPES = {
    "square": "(0, 1)^2",
    "cube": "(0, 1)^3",
    "disk": r"\{x^2 + y^2 < 1\}",
    "l-shape": r"(0, 1)^2 \setminus [\tfrac12, 1]^2",
}
# The state is bold, since y is also a coordinate.
_Y, _U = r"\mathbf{y}", r"\mathbf{u}"
_OPERATORS = {
    "laplace": rf"-\Delta {_Y}",
    "lame": rf"-\nu \Delta {_Y} - (\lambda + \nu) \nabla \operatorname{{div}}({_Y})",
    "general": rf"-\operatorname{{div}}(\mathsf{{A}} \nabla {_Y})"
    rf" + \mathbf{{v}} \cdot \nabla {_Y} + \mathsf{{C}} {_Y}",
}


def elliptic_latex(problem: EllipticStructure, constants: Mapping[str, float], brief: bool) -> str:
    operator, domain, time = problem.operator, problem.domain, problem.time
    fields = {
        f"{_Y}_d": problem.target,
        f"{_U}_d": problem.desired,
        r"\mathbf{f}": problem.source,
        f"{_Y}(0)": (time.initial or [0]) if time else (),
    }
    data: dict[str, Any] = {name: [[entry] for entry in field] for name, field in fields.items()}
    data |= {"B": problem.B, r"\mathbf{b}": [[entry] for entry in problem.b]}
    if operator.type == "general":
        data[r"\mathsf{A}"], data[r"\mathsf{C}"] = operator.diffusion, operator.reaction
        data[r"\mathbf{v}"] = [[entry] for entry in operator.convection or [0]]
    if operator.nonlinear:
        data[rf"N({latex_name(STATE)})"] = [[operator.nonlinear]]
    equations = [_equation(problem), *_boundary(problem)]
    blocks = {
        "minimize": _cost(problem, brief),
        "subject to": [
            *side_by_side(equations, 1 if brief or problem.boundary else 2),
            *_limits(problem),
        ],
        "where": [
            rf"\Omega = {_SHAPES.get(domain.shape) or latex_text(domain.file)}",
            *([rf"0 < t \le T = {_entry(time.end)}"] if time else []),
            *([rf"\omega = \{{{latex(problem.observation)}\}}"] if problem.observation else []),
            *(f"{name} = {_matrix(matrix)}" for name, matrix in data.items() if matrix),
            *([] if brief else value_rows(constants)),
        ],
    }
    return aligned(blocks, brief)


def _cost(problem: EllipticStructure, brief: bool) -> list[str]:
    time, seen = problem.time, r"_\omega" * bool(problem.observation)

    def tracking(weight: Formula | None, when: str = "") -> str:
        factor = rf"\tfrac{{{_entry(weight)}}}{{2}}" if weight else r"\tfrac12"
        return rf"{factor} \lVert {_Y}{when} - {_Y}_d{when} \rVert^2{seen}"

    deviation = _U + f" - {_U}_d" * bool(problem.desired)
    edge = r"_\Gamma" * problem.has_boundary_control
    terms = [
        tracking(time.running_weight if time else None),
        rf"\tfrac{{\alpha}}{{2}} \lVert {deviation} \rVert^2{edge}",
        *[rf"{latex_name('sparsity')} \int{edge} \lvert {_U} \rvert"] * problem.sparse,
    ]
    if time:
        terms[0], terms[-1] = rf"\int_0^T \big( {terms[0]}", rf"{terms[-1]} \big)\,dt"
        terms += [tracking(time.final_weight, "(T)")] if time.final_weight else []
    width = 2 if brief else 3
    rows = [" + ".join(terms[i : i + width]) for i in range(0, len(terms), width)]
    return [rows[0], *(rf"\quad + {row}" for row in rows[1:])]


def _equation(problem: EllipticStructure) -> str:
    left = rf"\partial_t {_Y} " * bool(problem.time) + _OPERATORS[problem.operator.type]
    left += f" + N({_Y})" * bool(problem.operator.nonlinear)
    loads = [_U] * (not problem.has_boundary_control) + [r"\mathbf{f}"] * bool(problem.source)
    return rf"{left} = {' + '.join(loads) or 0} \text{{ in }} \Omega"


def _boundary(problem: EllipticStructure) -> list[str]:
    rows: list[str] = []
    flux = rf"\partial_n {_Y}"
    if problem.operator.type == "general":
        flux = rf"\mathbf{{n}} \cdot \mathsf{{A}} \nabla {_Y}"
    for part in (*problem.boundary, Part("dirichlet")):
        left = _Y if part.type == "dirichlet" else flux
        if part.coefficient:
            factor = Typesetter(frozenset()).set(part.coefficient.tree, floor=LEVELS["sum"])
            left += rf" + {factor} \cdot {_Y}"
        right = " + ".join([_U] * part.control + ([_entry(part.value)] if part.value else []))
        names = [latex_text(part.group)] if part.group else []
        names += [rf"\partial\Omega \cap \{{{latex(part.region)}\}}"] if part.region else []
        rest = r"\text{the rest of }" * bool(rows) + r"\partial\Omega"
        where = r" \cap ".join(names) or rest
        rows.append(rf"{left} = {right or 0} \text{{ on }} {where}")
        if not names:
            break
    return rows


def _limits(problem: EllipticStructure) -> list[str]:
    bounded = ("B" if problem.B else "") + _U + (r" - \mathbf{b}" if problem.b else "")
    rows = _between(_U, problem.box) if problem.box else [rf"\lvert {bounded} \rvert \le 1"]
    if problem.region:
        where = latex(problem.region)
        rows = [
            rf"{''.join(rows) or _U + _FREE} \text{{ where }} {where},\quad "
            rf"{_U} = 0 \text{{ elsewhere}}"
        ]
    return rows + (_between(_Y, problem.state_bounds) if problem.state_bounds else [])


def _between(name: str, bounds: Bounds) -> list[str]:
    lower, upper = (
        [_matrix([entry] for entry in side).replace(latex_name(INFINITY), r"\infty ")]
        * any(entry.text.lstrip("+-") != INFINITY for entry in side)
        for side in (bounds.min, bounds.max)
    )
    return [r" \le ".join([*lower, name, *upper])] * bool(lower or upper)


def _matrix(rows: Iterable[Iterable[Any]]) -> str:
    cells = [[_entry(entry) for entry in row] for row in rows]
    body = r" \\ ".join(" & ".join(row) for row in cells)
    return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}" if len(cells) > 1 else body


def _entry(entry: Any) -> str:
    if isinstance(entry, Formula):
        return latex(entry) if entry.literal is None else latex_number(entry.literal, 6)
    return latex_text(f"{len(entry.array.flat)} samples") if entry else "0"
