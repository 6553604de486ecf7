"""The mesh independence view and the theory tab in a browser."""

import pytest

TICKS = """([start, end]) => {
    const axis = Bokeh.documents.flatMap(d => d.roots()).find(m => m.name == "steps").below[0]
    return axis.formatter.doFormat(axis.ticker.get_ticks(start, end, null, 0).major, {})
}"""


def test_meshes_start_tolerance_and_scrubber_change_the_plots(open_tab):
    tab = open_tab("view=mesh-independence")
    assert tab.line("errors", "N = 10")[1][:3] == pytest.approx([0.5, 0.280, 0.0919], rel=5e-3)
    assert tab.line("steps", "SQP") == ([10, 20, 40, 80], [6, 6, 6, 6])
    for label in ("central path", "short step", "semismooth"):
        counts = tab.line("steps", label)[1]
        assert max(counts) - min(counts) <= 2
    assert tab.page.evaluate(TICKS, [9, 90]) == ["10", "20", "50"]
    assert tab.page.evaluate(TICKS, [2e-9, 3]) == ["10⁻⁸", "10⁻⁶", "10⁻⁴", "10⁻²", "10⁰"]
    assert tab.page.evaluate(TICKS, [1.1e-5, 1.8e-5]) == ["1.2e−5", "1.4e−5", "1.6e−5", "1.8e−5"]
    tab.slide("SQP step", "Home")
    tab.until(lambda: max(abs(u - 0.5) for u in tab.line("iterates", "N = 80")[1]) < 1e-12)
    tab.slide("Stopping tolerance", "End")
    tab.until(lambda: tab.line("steps", "SQP")[1] == [3, 3, 3, 3])
    tab.slide("Meshes", "End")
    tab.until(lambda: tab.line("steps", "SQP")[0] == [40, 80, 160, 320])
    tab.enter("Stopping tolerance", "1e-10")
    tab.slide("Start's distance", "Home")
    tab.until(lambda: tab.line("errors", "N = 40")[1][0] < 0.05)
    before = tab.until(lambda: tab.objective() > 0 and tab.objective())
    tab.slide("Control weight", "End")
    tab.until(lambda: tab.objective() > before)


def test_the_theory_is_measured_on_request(open_tab):
    tab = open_tab()
    tab.click("Theory")
    assert (
        tab.line("inverse", "bound, no split")[1][-1]
        > 100 * tab.line("inverse", "bound, split")[1][-1]
    )
