"""Figures for print, the report's checks, and scripts that repeat a run."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from PIL import Image

import workbench as wb
from workbench.cli import main
from workbench.plots import solution_plots
from workbench.plots.numbers import plot_table
from workbench.storage.script import script_of

HOSTILE = "$\\nothing$ <b>&''' \\N{x} \"\"\"; raise SystemExit #\\"


def words(solution, folder):
    solution.save(folder / "figure.svg")
    texts = ElementTree.parse(folder / "figure.svg").findall(".//{*}text")
    return " ".join(text.text or "" for text in texts)


def test_a_figure_has_titles_legends_and_units(tmp_path):
    found = words(wb.solve(wb.example("brachistochrone")), tmp_path)
    for part in "Fastest frictionless slide", "time t (s)", "v (m/s)", "y: height", "bead":
        assert part in found


@pytest.mark.parametrize("problem", [["bryson_denham"], ["laplace_ball", "--mesh", "8"]])
def test_the_command_writes_a_page_of_a_journal(problem, tmp_path):
    for suffix in "png", "pdf":
        assert main(["solve", *problem, "--quiet", "--out", str(tmp_path / f"a.{suffix}")]) == 0
    with Image.open(tmp_path / "a.png") as image:
        assert round(image.width / 300 * 25.4) == 175 and image.height / 300 * 25.4 < 240
    assert b"/Type3" not in (pdf := (tmp_path / "a.pdf").read_bytes()) and b"/FontFile2" in pdf


def test_a_figure_of_a_failed_solve_says_so_and_a_title_stays_text(tmp_path):
    problem = replace(wb.example("goddard").snapshot(), title=HOSTILE)
    found = words(wb.solve(problem, max_steps=2), tmp_path)
    assert "Not solved (step_limit)" in found and "$\\nothing$ <b>&" in found


def test_the_table_of_a_field_has_its_pixels():
    plot = solution_plots(wb.solve(wb.example("laplace_ball"), mesh=8))[0]
    pixels = plot_table(plot).dropna(subset="value")
    image = pixels.pivot(index="y: y", columns="x: x", values="value")
    assert (image.to_numpy() == plot.marks[0].values).all() and image.index[0] == 1 / 240


def test_the_report_has_the_replay_the_arcs_and_the_sensitivities():
    page = wb.solve(wb.example("bryson_denham")).to_html()
    assert "The replay agrees" in page and re.search(r"<td>0\.33\d*</td><td>0\.66\d*</td>", page)
    slope = re.search(r"<td>l</td><td>0\.1111111</td><td>(.*?)</td>", page)[1]
    assert float(slope) == pytest.approx(-36, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("vanderpol_control", {"sigma": 0.4, "intervals": 7, "adaptive": False}),
        ("nonlinear_sqp", {"method": "sqp", "scheme": "euler", "intervals": 20}),
        ("laplace_ball", {"mesh": 8}),
    ],
)
def test_a_script_repeats_the_run_whatever_its_words(name, settings):
    problem = wb.example(name).snapshot().with_constants(alpha=0.3)
    solution = wb.solve(replace(problem, title=HOSTILE, description="a\u2028b\r\0"), **settings)
    exec(script_of(solution), names := {})
    assert names["solution"].objective == solution.objective and names["problem"].title == HOSTILE
