"""An elliptic problem set as on paper."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from workbench.model.formula import Formula
from workbench.model.latex import latex, latex_name, latex_number, latex_text

if TYPE_CHECKING:
    from workbench.model.elliptic_spec import EllipticSnapshot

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
    "lame": rf"-\nu \Delta {_Y} - (\lambda + \nu) \nabla \operatorname{{div}} {_Y}",
    "general": rf"-\operatorname{{div}}(\mathsf{{A}} \nabla {_Y})"
    rf" + \mathbf{{v}} \cdot \nabla {_Y} + \mathsf{{C}} {_Y}",
}


def elliptic_latex(problem: EllipticSnapshot) -> str:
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
    values = [f"{latex_name(n)} = {latex_number(v, 6)}" for n, v in problem.constants.items()]
    rows = [
        rf"\text{{minimize}} \quad & \tfrac12 \lVert {_Y} - {_Y}_d \rVert^2"
        rf" + \tfrac{{\alpha}}{{2}} \lVert {_U} \rVert^2",
        rf"\text{{subject to}} \quad & {_OPERATORS[operator.type]} = {_U} \text{{ in }} \Omega,"
        rf"\quad {_Y} = 0 \text{{ on }} \partial\Omega",
        f"& {bound}",
        rf"\text{{where}} \quad & \Omega = {_SHAPES.get(domain.shape) or latex_text(domain.file)}",
        *(f"& {name} = {_matrix(matrix)}" for name, matrix in data.items() if matrix),
        *("& " + r",\quad ".join(values[i : i + 4]) for i in range(0, len(values), 4)),
    ]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _matrix(rows: Iterable[Iterable[Any]]) -> str:
    cells = [[_entry(entry) for entry in row] for row in rows]
    body = r" \\ ".join(" & ".join(row) for row in cells)
    return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}" if len(cells) > 1 else body


def _entry(entry: Any) -> str:
    if isinstance(entry, Formula):
        return latex(entry)
    return latex_text(f"{len(entry.array.flat)} samples") if entry else "0"
