"""Meshes with seams, overlaps, loose parts and stretched cells."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import workbench as wb
from workbench.elliptic.discretisation.grid import Grid

MESHES = Path(__file__).with_name("meshes")


def solved(path):
    return wb.solve(wb.EllipticProblem(alpha=1e-3, target=[0.05], domain={"mesh": path}))


def written(path, points, cells):
    kind = "triangle" if cells.shape[1] == 3 else "tetra"
    padded = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    meshio.Mesh(padded, [(kind, cells)]).write(path / "mesh.vtu")
    return path / "mesh.vtu"


def two_blocks(path, dimension, shift, cells=4):
    first, second = Grid(4, dimension), Grid(cells, dimension)
    points = np.vstack([first.nodes.T, second.nodes.T + shift * np.eye(dimension)[0]])
    return written(path, points, np.vstack([first.simplices, second.simplices + 5**dimension]))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("two_unglued.msh", r"seam near \(0.5, .*BooleanFragments"),
        ("overlap.msh", "overlap near.*save it again"),
        ("only_boundary_group.msh", "add a physical surface"),
        ("poly.vtk", "save as .vtu"),
    ],
)
def test_a_refusal_says_how_to_save_the_file(name, cause):
    with pytest.raises(wb.ProblemError, match=cause):
        solved(MESHES / name)


@pytest.mark.parametrize("name", ["two_glued.msh", "saveall_4.1_0.msh"])
def test_sound_meshes_give_no_warning(name):
    solution = solved(MESHES / name)
    assert solution.objective == pytest.approx(6.50e-4, rel=1e-3) and not solution.warnings


def test_a_face_of_a_solid_gives_a_warning():
    assert "add a physical volume" in solved(MESHES / "box_only_bottom_group.msh").warnings[0]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("shift", "cells", "cause"),
    [
        (1, 4, "seam"),
        (1, 3, "seam"),
        (1 + 1e-7, 4, "seam"),
        (0.97, 3, "overlap"),
        (0, 4, "overlap"),
    ],
)
def test_blocks_that_touch_or_overlap(tmp_path, dimension, shift, cells, cause):
    with pytest.raises(wb.ProblemError, match=f"domain.mesh: .*{cause}"):
        solved(two_blocks(tmp_path, dimension, shift, cells))


def test_loose_parts_give_a_warning(tmp_path):
    assert "2 loose parts" in solved(two_blocks(tmp_path, 2, 1.1)).warnings[0]


def test_a_folded_cell_is_an_overlap(tmp_path):
    grid = Grid(4, 2)
    points = grid.nodes.T.copy()
    points[12] += [0.4, 0.03]
    with pytest.raises(wb.ProblemError, match="overlap"):
        solved(written(tmp_path, points, grid.simplices))


def test_a_slit_is_solved_with_a_warning(tmp_path):
    grid = Grid(8, 2)
    points, cells = grid.nodes.T, grid.simplices.copy()
    on_slit = (points[:, 0] == 0.5) & (points[:, 1] < 0.5)
    cells += len(points) * (on_slit[cells] & (points[cells, 0].mean(axis=1) > 0.5)[:, None])
    solution = solved(written(tmp_path, np.vstack([points, points]), cells))
    assert "slit" in solution.warnings[0] and solution["state"](0.5, 0.25) == 0


def test_a_run_that_was_saved_on_a_seam_opens_with_a_warning():
    solution = wb.load_solution(Path(__file__).parents[1] / "model" / "saved" / "seam.npz")
    assert solution.objective == pytest.approx(1.008e-3, rel=1e-3)
    assert "seam" in solution.warnings[0] and solution["state"](0.25, 0.5) > 0


def test_fields_are_right_on_stretched_cells():
    solution = solved(MESHES / "layer.msh")
    points, cells, fields = solution.nodal()
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], len(cells))
    x = np.einsum("nk,nkd->dn", shares, points[cells])
    expected = (shares * fields["state"][cells, 0]).sum(axis=1)
    assert solution["state"](*x)[0] == pytest.approx(expected, abs=1e-12)
    assert np.isnan(solution["state"](-1e-3, 0.5))
