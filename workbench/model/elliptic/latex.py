"""An elliptic problem set as on paper."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from workbench.model.elliptic.structure import EllipticStructure
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.latex import (
    aligned,
    latex,
    latex_number,
    latex_text,
    side_by_side,
    value_rows,
)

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
    operator, domain = problem.operator, problem.domain
    bounded = ("B" if problem.B else "") + _U + (r" - \mathbf{b}" if problem.b else "")
    bound = rf"\lvert {bounded} \rvert \le 1"
    if problem.region:
        bound += rf" \text{{ where }} {latex(problem.region)},\quad {_U} = 0 \text{{ elsewhere}}"
    data: dict[str, Any] = {
        f"{_Y}_d": [[component] for component in problem.target],
        "B": problem.B,
        r"\mathbf{b}": [[entry] for entry in problem.b],
    }
    if operator.type == "general":
        data[r"\mathsf{A}"], data[r"\mathsf{C}"] = operator.diffusion, operator.reaction
        data[r"\mathbf{v}"] = [[entry] for entry in operator.convection or [0]]
    equation = [
        rf"{_OPERATORS[operator.type]} = {_U} \text{{ in }} \Omega",
        rf"{_Y} = 0 \text{{ on }} \partial\Omega",
    ]
    blocks = {
        "minimize": [
            rf"\tfrac12 \lVert {_Y} - {_Y}_d \rVert^2 + \tfrac{{\alpha}}{{2}} \lVert {_U} \rVert^2"
        ],
        "subject to": [*side_by_side(equation, 1 if brief else 2), bound],
        "where": [
            rf"\Omega = {_SHAPES.get(domain.shape) or latex_text(domain.file)}",
            *(f"{name} = {_matrix(matrix)}" for name, matrix in data.items() if matrix),
            *([] if brief else value_rows(constants)),
        ],
    }
    return aligned(blocks, brief)


def _matrix(rows: Iterable[Iterable[Any]]) -> str:
    cells = [[_entry(entry) for entry in row] for row in rows]
    body = r" \\ ".join(" & ".join(row) for row in cells)
    return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}" if len(cells) > 1 else body


def _entry(entry: Any) -> str:
    if isinstance(entry, Formula):
        return latex(entry) if entry.literal is None else latex_number(entry.literal, 6)
    return latex_text(f"{len(entry.array.flat)} samples") if entry else "0"
