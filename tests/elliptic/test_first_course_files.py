"""The keys beyond the norm bound: refusals, named groups, exports and studies."""

import struct

import meshio
import numpy as np
import pytest

import workbench as wb
from workbench.elliptic.discretisation.grid import Grid

TWO = {"target": ["x", "y"]}
WALL = {"type": "neumann"}


@pytest.mark.parametrize(
    ("change", "place", "cause"),
    [
        ({"control": {"min": 0, "B": [[2]]}}, "control", "one bound"),
        ({"control": {"max": 1, "b": [2]}}, "control", "one bound"),
        ({"control": {"min": "x", "max": 0.5}}, "control", "min is above max at"),
        ({"control": {"min": "1e-4", "max": "x"}}, "control", r"min is above max at \(0, 0\)"),
        ({"control": {"min": np.inf}}, "control.min", "undefined"),
        ({"state": {"min": 1, "max": -1}}, "state", "min is above max"),
        ({"sparsity": 1, "control": {"b": [1]}}, "sparsity", "not with B or b"),
        ({"sparsity": 1, "control": {"min": 0}, **TWO}, "sparsity", "several components"),
        ({"sparsity": -1}, "sparsity", "from 0"),
        (
            {"boundary": [{**WALL, "control": True}], "control": {"region": "x < 1"}},
            "control.region",
            "acts on the boundary",
        ),
        ({"boundary": [{**WALL, "region": "x > 1"}]}, "boundary[1]", "no facet"),
        ({"boundary": [{"type": "dirichlet"}, WALL]}, "boundary[2]", "earlier parts"),
        ({"boundary": [WALL]}, "boundary", "singular"),
        ({"boundary": [{"type": "robin", "coefficient": 0}]}, "boundary", "singular"),
        (
            {"boundary": [{"type": "robin", "coefficient": -1}]},
            "boundary[1].coefficient",
            "negative",
        ),
        ({"boundary": [{"type": "robin"}]}, "boundary[1]", "needs a coefficient"),
        ({"boundary": [{"type": "dirichlet", "control": True}]}, "boundary[1].control", "Robin"),
        ({"boundary": [{**WALL, "group": "inlet"}]}, "boundary[1].group", "mesh file"),
        ({"state": {"min": 0.1}}, "state.min", "Dirichlet values break"),
        (
            {"state": {"max": 1}, "boundary": [{"type": "dirichlet", "value": "2*x"}]},
            "state.max",
            "Dirichlet values",
        ),
        ({"state": {"max": 1}, "time": {"end": 1, "initial": 2}}, "state.max", "initial state"),
        ({"operator": {"nonlinear": "-state^3"}}, "operator.nonlinear", "falls"),
        ({"operator": {"nonlinear": "log(state)"}}, "operator.nonlinear", "undefined"),
        ({"operator": {"nonlinear": "state"}, **TWO}, "operator.nonlinear", "one component"),
        ({"time": {"end": 1}, **TWO}, "time", "one component"),
        ({"time": {"end": 0}}, "time.end", "positive"),
        ({"time": {}}, "time", "final time"),
        ({"time": {"end": 1, "final_weight": -1}}, "time.final_weight", "from 0"),
        ({"time": {"end": 1}, "constants": {"t": 1}}, "constants.t", "built in"),
        ({"time": {"end": 1}, "observation": "t > 0.5"}, "observation", "Unknown name"),
        ({"source": "t"}, "source[1]", "Unknown name"),
        ({"source": [1, 2]}, "source", "Expected 1"),
        ({"observation": "x > 2"}, "observation", "empty"),
    ],
)
def test_bad_input_is_refused_before_the_first_step(change, place, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        wb.SemismoothNewton(mesh=8).iterate(
            wb.EllipticProblem(**{"alpha": 1, "target": "x"} | change)
        )
    assert caught.value.place == place


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("hyperthermia", {"algorithm": "plain"}, "Only the globalised"),
        ("hyperthermia", {"mesh": 600}, "with a state bound"),
        ("moving_hot_spot", {"mesh": 200}, "over all times"),
    ],
)
def test_settings_that_do_not_fit_are_refused(name, settings, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        wb.solve(wb.example(name), **settings)


def test_a_fault_in_a_boundary_part_has_its_line():
    text = 'alpha = 1\ntarget = 1\n[[boundary]]\ntype = "dirichlet"\n[[boundary]]\ntype = "robin"\n'
    for ending, line in (("", 5), ('coefficient = "q"', 7)):
        with pytest.raises(wb.ProblemError) as caught:
            wb.loads(text + ending)
        assert caught.value.line == line


def test_new_names_stay_free_in_files_without_their_feature():
    constants = dict.fromkeys(["t", "state", "sparsity", "inf"], 0.25)
    own = wb.EllipticProblem(alpha=0.01, target="t + state + sparsity + inf", constants=constants)
    plain = wb.EllipticProblem(alpha=0.01, target=1)
    assert wb.solve(wb.loads(own.to_toml()), mesh=8).objective == wb.solve(plain, mesh=8).objective


def test_only_an_active_ball_that_nobody_stated_gets_a_warning():
    def warnings(target, **control):
        return wb.solve(
            wb.EllipticProblem(alpha=1e-3, target=target, control=control), mesh=8
        ).warnings

    assert "max = inf" in warnings(1)[0] and len(warnings(1)) == 1
    assert not (warnings(1e-3) or warnings(1, unit_ball=True) or warnings(1, B=[[1]]))


def test_a_term_that_falls_where_the_state_goes_gets_a_warning():
    problem = wb.EllipticProblem(alpha=1, target=-1, operator={"nonlinear": "state^2"})
    assert "falls as the state rises" in wb.solve(problem, mesh=8).warnings[0]


def gmsh_file(grid, version, binary):
    """The square, with its left side in the groups "cold" and 7, and no group for the others."""
    points, left = np.c_[grid.nodes.T, 0 * grid.weights], np.c_[: grid.n, 1 : grid.n + 1]
    elements = [(1, 1, 1, left), (1, 2, 1, left + grid.n * (grid.n + 1)), (2, 1, 2, grid.simplices)]

    def row(kinds, *values):
        if binary:
            return struct.pack(f"={kinds}", *values)
        return " ".join(map(str, values)).encode() + b"\n"

    sections = {"PhysicalNames": b'1\n1 3 "cold"\n'}
    if version == "2.2":
        listed = [(1, 3, left), (1, 7, left), (2, 1, grid.simplices)]
        rows = [(kind, 2, tag, 1, *(cell + 1)) for kind, tag, cells in listed for cell in cells]
        for name, entries in (("Nodes", points), ("Elements", rows)):
            numbered = (row("", i, *entry) for i, entry in enumerate(entries, 1))
            sections[name] = row("", len(entries)) + b"".join(numbered)
    else:
        box, count = [0.0] * 6, len(points)
        sections["Entities"] = row("4Q", 0, 2, 1, 0) + row("i6dQ2iQ", 1, *box, 2, 3, 7, 0)
        sections["Entities"] += row("i6dQQ", 2, *box, 0, 0) + row("i6dQQ", 1, *box, 0, 0)
        sections["Nodes"] = row("4Q", 1, count, 1, count) + row("3iQ", 2, 1, 0, count)
        sections["Nodes"] += row(f"{count}Q", *range(1, count + 1)) + row(
            f"{3 * count}d", *points.flat
        )
        total = sum(len(block[3]) for block in elements)
        sections["Elements"] = row("4Q", 3, total, 1, total)
        for *head, cells in elements:
            numbered = np.c_[1 : len(cells) + 1, cells + 1]
            sections["Elements"] += row("3iQ", *head, len(cells)) + row(
                f"{numbered.size}Q", *numbered.flat
            )
    header = {"MeshFormat": f"{version} {binary:d} 8\n".encode() + row("i", 1) * binary}
    return b"".join(
        b"$%b\n%b$End%b\n" % (name.encode(), body + b"\n" * (body[-1] != 10), name.encode())
        for name, body in (header | sections).items()
    )


@pytest.mark.parametrize(("version", "binary"), [("2.2", False), ("4.1", False), ("4.1", True)])
def test_a_named_group_is_the_same_part_as_its_region(version, binary):
    text = """alpha = 0.01\ntarget = "x*y"\n[domain]\n{}\n[[boundary]]\ntype = "dirichlet"\n{}
value = "y"\n[[boundary]]\ntype = "neumann"\ncontrol = true"""
    files = {"a.msh": gmsh_file(Grid(4, 2), version, binary)}
    square = wb.solve(wb.loads(text.format("", 'region = "x == 0"')), mesh=16)
    for group in ('"cold"', 7):
        problem = wb.loads(text.format('mesh = "a.msh"', f"group = {group}"), files)
        solution = wb.load_solution(wb.solve(problem, refine=2).to_bytes())
        assert solution.objective == pytest.approx(square.objective, rel=1e-9)
    assert solution.error_estimate == pytest.approx(square.error_estimate, rel=1e-4)
    with pytest.raises(wb.ProblemError, match="no group 'colt'.*cold") as caught:
        wb.loads(text.format('mesh = "a.msh"', 'group = "colt"'), files)
    assert caught.value.line == 7


def test_the_heat_equation_is_exported_with_its_times(tmp_path):
    solution = wb.solve(wb.example("moving_hot_spot"), mesh=6, time_steps=4)
    assert solution.times * 16 == pytest.approx([0, 1, 2, 3, 5, 7, 8])
    table = solution.to_frame(t=[0.1, 0.3])
    assert table.state.to_numpy() == pytest.approx(solution["state"](table.x, table.y, table.t)[0])
    assert len(solution.to_frame()) == 7 * 49
    for suffix in (".vtu", ".vtk"):
        solution.save(tmp_path / f"a{suffix}")
        data = meshio.read(tmp_path / f"a{suffix}").point_data
        assert data["control_0002_t=0.125"].ravel() == pytest.approx(solution.last.u[0, 2])
    with pytest.raises(wb.ProblemError, match="without time"):
        wb.solve(wb.example("floor_heating"), start=solution)


@pytest.mark.parametrize("name", ["cooled_chip", "hyperthermia", "moving_hot_spot"])
def test_studies_and_figures_work(name, tmp_path):
    import holoviews as hv

    problem, solver = wb.example(name), wb.SemismoothNewton(mesh=8)
    table = wb.sweep(problem, {"alpha": [1e-3, 1e-2]}, solver, workers=1, progress=False).table
    assert table.success.all() and table.objective.is_monotonic_increasing
    study = wb.mesh_study(problem, solver, [8, 16])
    assert list(study.table.status) == ["solved"] * 2 and study.table.error[0] == pytest.approx(
        abs(study.table.objective[0] / study.table.objective[1] - 1)
    )
    solution = study.solutions[0]
    assert hv.render(solution.plot()) and "Target" in solution.to_html()
    solution.save(tmp_path / "a.svg")
    assert "<svg" in (tmp_path / "a.svg").read_text()
