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


def test_a_box_bound_a_state_bound_and_the_time_move_the_plots(open_tab):
    tab = open_tab("view=semismooth&example=floor_heating&mesh=32")

    def expect(name, label, settings=(), **constants):
        tab.enter(label, str(*constants.values()))
        problem = wb.example(name).snapshot().with_constants(**constants)
        solution = wb.solve(problem, mesh=32, **dict(settings))
        tab.wait_for_status(f"J = {solution.objective:.10g}")
        return solution

    def largest(plot):
        return np.nanmax(np.array(tab.plot(plot)["marks"]["Scatter"]["y"], dtype=float))

    expect("floor_heating", "Largest heating power", power=12)
    tab.until(lambda: 11 < largest("values") <= 12)
    assert not tab.page.get_by_role("slider", name="Reduction σ").count()

    tab.choose("Tumour: state bound")
    solution = expect("hyperthermia", "Highest temperature rise", {"sigma": 0.3}, ceiling=3)

    def outline():
        return np.array(tab.line("nearly", "w ≤ ρη"), dtype=float)

    def lies_within_a_cell_of_the_contact_set():
        x, y = outline()
        return solution["state"](x[x < 1], y[x < 1]).min() > 2.85

    tab.until(lies_within_a_cell_of_the_contact_set)
    width = np.nanmax(outline()[0]) - np.nanmin(outline()[0])
    tab.slide("Along the path", "Home", "ArrowRight", "ArrowRight")
    tab.until(lambda: np.nanmax(outline()[0]) - np.nanmin(outline()[0]) > 1.1 * width)
    area = largest("areas")
    tab.slide("Nearly active where", "Home")
    tab.until(lambda: largest("areas") < area / 2)
    tab.enter("Reduction σ", "0.1")
    faster = wb.solve(solution.problem, mesh=32, sigma=0.1)
    tab.wait_for_status(f"J = {faster.objective:.10g} · {faster.iterations} Newton steps")

    tab.choose("Hot spot: heat equation")
    tab.page.get_by_role("slider", name="Time", exact=True).wait_for()
    tab.until(lambda: "history" in tab.plots() and not tab.dimmed())
    tab.page.get_by_role("slider", name="Time", exact=True).press("End")
    tab.page.get_by_text("State at t = 0.5").wait_for()
    tab.page.get_by_role("button", name="Play").last.click()
    tab.until(lambda: 0 < tab.plot("history")["marks"]["Scatter"]["x"][0] < 0.3)
    assert not tab.page.locator(".katex-error").count()
