"""The semismooth Newton view in a browser."""

import numpy as np
import pytest

import workbench as wb


def expect_run(tab, alpha, **settings):
    """Wait until the page shows what a script computes, and check its plots against that."""
    problem = wb.example("laplace_ball").snapshot().with_constants(alpha=alpha)
    iterates = list(run := wb.SemismoothNewton(**settings).iterate(problem))
    solution, exact = run.solution, wb.solve(problem, mesh=settings["mesh"], tol=1e-13).last.p
    tab.wait_for_status(f"J = {solution.objective:.10g} · {solution.iterations} Newton steps")
    errors = [np.linalg.norm(own.p - exact) / np.linalg.norm(exact) for own in iterates]
    tab.until(lambda: tab.line("errors", "Newton")[1] == pytest.approx(errors, rel=1e-3, abs=1e-11))

    def outline_is_on_the_edge():
        x, y = np.array(tab.line("control", "active set"), dtype=float)
        return np.nanmax(abs(solution["active"](x[x > 0], y[x > 0]) - 0.5)) < 0.3

    tab.until(outline_is_on_the_edge)
    return solution


def test_alpha_rho_and_the_mesh_change_the_plots(open_tab):
    tab = open_tab("view=semismooth")
    first = expect_run(tab, 1e-3, mesh=64)
    assert all(plot["box"]["bottom"] <= 720 for plot in list(tab.plots().values())[:5])
    assert tab.page.get_by_role("slider", name="factor ρ").is_disabled()
    tab.click("Pin this run")
    tab.slide("Control cost α", "Home")
    assert expect_run(tab, 1e-8, mesh=64).active_area > first.active_area + 0.3
    assert len(tab.line("errors", "pinned")[0]) == len(first.steps)

    tab = open_tab("view=semismooth&algorithm=continuation")
    fine = expect_run(tab, 1e-3, mesh=64, algorithm="continuation")
    tab.slide("Mesh: cells", "ArrowLeft", "ArrowLeft")
    coarse = expect_run(tab, 1e-3, mesh=32, algorithm="continuation")
    assert abs(coarse.iterations - fine.iterations) <= 1
    tab.slide("factor ρ", "End")
    assert expect_run(tab, 1e-3, mesh=32, algorithm="continuation", rho=0.8).iterations > 20

    tab.slide("Newton step", "Home")
    tab.page.get_by_text("α = 0.1, duality gap").wait_for()
    tab.click("Table 4")
    tab.page.get_by_text("max |u| = 0.379").wait_for()
