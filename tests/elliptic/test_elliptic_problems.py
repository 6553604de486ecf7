"""Elliptic problems from files and from Python, and their refusals."""

import meshio
import numpy as np
import pytest

import workbench as wb
from workbench.elliptic.discretisation.grid import Grid

ON_A_FILE = 'alpha = 1e-3\ntarget = ["0.1*x", "0.1*y"]\n[domain]\nmesh = "{}"'


@pytest.mark.parametrize(
    ("change", "place", "cause"),
    [
        ({"alpha": 0}, "alpha", "positive"),
        ({"control": {"B": [[1, 2], [2, 4]]}}, "control.B", "singular"),
        ({"control": {"B": np.eye(3)}}, "control.B", "Expected 2 rows"),
        ({"control": {"b": [1]}}, "control.b", "Expected 2 entries"),
        ({"control": {"region": "x > 2"}}, "control.region", "empty"),
        (
            {"domain": "l-shape", "control": {"region": "min(x, y) > 0.6"}},
            "control.region",
            "empty",
        ),
        ({"target": ["z"]}, "target[1]", "Unknown name"),
        ({"target": ["1/x"]}, "target[1]", "undefined"),
        ({"target": [[1, 2, 3]]}, "target[1]", "grid of samples"),
        (
            {"operator": {"type": "general", "diffusion": "x - 0.5"}},
            "operator.diffusion",
            "positive",
        ),
        ({"operator": {"type": "lame", "nu": 0, "lambda": 1}}, "operator.nu", "positive"),
        ({"domain": "cube"}, "mesh", "limit"),
    ],
)
def test_bad_input_is_refused_before_the_first_step(change, place, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        problem = wb.EllipticProblem(**{"alpha": 1, "target": ["x", "y"]} | change)
        wb.SemismoothNewton(mesh=200).iterate(problem)
    assert caught.value.place == place


def test_formulas_functions_and_arrays_are_the_same_target():
    x, y = Grid(8, 2).nodes.reshape(2, 9, 9)
    targets = (
        ["sin(x)", "x*y^2"],
        [lambda x: np.sin(x), x * y**2],
        lambda x, y: (np.sin(x), x * y**2),
        np.array([np.sin(x), x * y**2]),
    )
    problems = [wb.EllipticProblem(alpha=0.01, target=target) for target in targets]
    costs = [wb.solve(wb.loads(problem.to_toml()), mesh=8).objective for problem in problems]
    assert costs == pytest.approx([costs[0]] * 4, rel=1e-12)


@pytest.mark.parametrize("suffix", [".msh", ".vtk", ".vtu"])
def test_a_mesh_file_gives_the_same_answer_as_the_shape(tmp_path, suffix):
    grid, name = Grid(8, 2), f"plate{suffix}"
    mesh = meshio.Mesh(np.c_[grid.nodes.T, np.zeros(81)], [("triangle", grid.simplices)])
    mesh.write(tmp_path / name, "gmsh22" if suffix == ".msh" else None)
    data, text = (tmp_path / name).read_bytes(), ON_A_FILE.format(name)
    solution = wb.solve(wb.loads(text, {name: data}), refine=1)
    square = wb.solve(wb.EllipticProblem(alpha=1e-3, target=["0.1*x", "0.1*y"]), mesh=16)
    assert solution["state"](0.25, 0.5) == pytest.approx(square["state"](0.25, 0.5), rel=1e-7)
    assert wb.load_solution(solution.to_bytes()).to_frame().equals(solution.to_frame())
    with pytest.raises(wb.ProblemError, match="cannot be read"):
        wb.loads(ON_A_FILE.format(tmp_path / name))
    for size in range(0, len(data) - 60, 97):
        with pytest.raises(wb.ProblemError):
            wb.loads(text, {name: data[:size]})


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_text_mesh_survives_an_editor_but_not_a_cut(tmp_path, encoding, newline):
    grid = Grid(3, 2)
    mesh = meshio.Mesh(np.c_[grid.nodes.T, np.zeros(16)], [("triangle", grid.simplices)])
    mesh.write(tmp_path / "a.msh", "gmsh", binary=False)
    content, text = (tmp_path / "a.msh").read_text(), ON_A_FILE.format("a.msh")
    problem = wb.loads(text, {"a.msh": content.replace("\n", newline).encode(encoding)})
    assert np.array_equal(problem.snapshot().domain.mesh[1], grid.simplices)
    with pytest.raises(wb.ProblemError, match="cut short"):
        wb.loads(text, {"a.msh": content[:-16].encode()})
