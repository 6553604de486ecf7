"""A teacher's mistakes are named with their line, before the server starts."""

import pytest

import workbench as wb
from workbench.cli import main
from workbench.dashboards.views.tour import TourView, load_tour

GOOD = '[[stops]]\ntitle = "One"\nplots = ["controls"]\n\n[[stops]]\ntitle = "Two"\n'


def tour(folder, lines):
    (path := folder / "tour.toml").write_text(GOOD + lines, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('txet = "a"', "Did you mean 'text'"),
        ("text = 3", "Expected text"),
        ('example = "godard"', "Did you mean 'goddard'"),
        ('problem = "absent.toml"', "Cannot read"),
        ('view = "editor"', "Expected one of"),
        ('example = "goddard"\nview = "windshear"', "does not offer"),
        ('controls = ["c.alpah"]', "Did you mean 'c.alpha'"),
        ('controls = ["rho", "sigma", "tol", "position"]', "the limit is 3"),
        ('controls = ["example", "c.alpha"]', "belongs to one example"),
        ("start = { sigma = 2 }", "no valid value of sigma"),
        ("start = { c.u_max = -5 }", "no valid value of c.u_max"),
        ("start = { constants = 1 }", "as in c.alpha"),
        ("reveal = { rho = 2 }", "no 'rho' here"),
    ],
)
def test_a_mistake_in_a_stop(tmp_path, line, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        load_tour(tour(tmp_path, f'{line}\nplots = ["states"]'))
    assert caught.value.line == 7 and caught.value.place.startswith("stops[2].")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "needs stops"), ("format = 2", "reads format 1"), (GOOD, "line 5.*needs a plot")],
)
def test_the_command_refuses_a_bad_tour(tmp_path, capsys, text, cause):
    (path := tmp_path / "tour.toml").write_text(text)
    with pytest.raises(wb.ProblemError, match=cause):
        load_tour(path)
    assert main(["serve", "--tour", str(path)]) == 2 and "tour.toml" in capsys.readouterr().err


def test_a_plot_that_the_run_lacks_is_answered_with_those_that_it_has(tmp_path):
    path = tour(tmp_path, 'plots = "statse"\nstart = { "c.alpha" = "0.5", adaptive = false }')
    view = TourView({"stop": "2", "sigma": "0.9"}, load_tour(path)).view
    assert "controls, band, states" in view.board.cards["statse"].html
    assert (view.constants, view.adaptive, view.sigma) == ({"alpha": 0.5}, False, 0.3)
