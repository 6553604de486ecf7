from pathlib import Path

import pandas as pd
import pytest
from awkward import lags

import workbench as wb
from workbench.model.files import example_text

SCRIPT = "<img src=x onerror=window.ran=1><script>window.ran=1</script>"
# The straight line is best, at a cost of distance²/2.
PROBLEM = f"""title = "{SCRIPT}"
description = "{SCRIPT}"
[constants]
distance = {{ value = 3, label = "{SCRIPT}" }}
[time]
end = 2
[states]
x = {{ initial = 0, final = "distance" }}
[controls]
speed = {{ label = "{SCRIPT}", unit = "$$x$$" }}
[constraints]
path = ["speed<=9"]
[objective]
running = "speed^2"
[dynamics]
x = "speed"
"""


def test_a_typed_problem_is_solved_and_a_mistake_loses_nothing(open_tab):
    tab = open_tab("view=editor")
    page = tab.page

    tab.type_problem(PROBLEM)
    tab.until(lambda: tab.objective() == pytest.approx(4.5, rel=1e-6))
    assert page.get_by_role("heading", level=1).inner_text() == SCRIPT
    page.locator(".katex").first.wait_for()
    page.get_by_text("dJ/d(distance) = 3").wait_for()
    assert page.evaluate("window.ran") is None

    broken = PROBLEM.replace('x = "speed"', 'x = "sped"')
    tab.type_problem(broken)
    message = page.get_by_role("alert").filter(has_text="Did you mean 'speed'?").inner_text()
    assert "line 16" in message
    assert tab.status().startswith("not solved The text has a mistake in line 16.") and tab.dimmed()
    assert tab.line("controls", "speed")[1][0] == pytest.approx(1.5, rel=1e-4)
    with page.expect_download() as download:
        tab.click("Download the problem")
    assert Path(download.value.path()).read_text() == broken

    tab.type_problem(PROBLEM.replace("speed = {", f'"{SCRIPT}" = {{'))
    page.get_by_role("alert").filter(has_text="<img src=x").wait_for()
    assert page.evaluate("window.ran") is None


def test_tab_leaves_the_text_and_a_reload_keeps_it(open_tab):
    tab = open_tab("view=editor")
    page = tab.page
    text = page.get_by_label("Problem text").locator("textarea")
    text.focus()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.insert_text(PROBLEM)
    tab.until(lambda: tab.objective() == pytest.approx(4.5, rel=1e-6))
    page.keyboard.press("Tab")
    assert not text.evaluate("box => box.matches(':focus')")
    page.reload()
    tab.until(lambda: tab.objective() == pytest.approx(4.5, rel=1e-6))
    page.goto(
        page.url.split("?")[0] + "?view=editor&example=bryson_denham"
    )  # a link wins over the kept text
    text.wait_for(state="attached")
    tab.until(lambda: tab.objective() == pytest.approx(4, rel=1e-6))


def test_uploads_of_either_kind_are_solved(open_tab):
    tab = open_tab("view=editor")

    tab.upload("mine.toml", example_text("laplace_ball").encode())
    tab.until(lambda: tab.objective() < 1)
    tab.upload("mine.toml", example_text("bryson_denham").encode())
    tab.until(lambda: tab.objective() == pytest.approx(4, rel=1e-6))
    assert max(tab.line("states", "x")[1]) == pytest.approx(1 / 9, rel=1e-4)


TRACKING = """[tables]
goal = { file = "goal.csv" }
[constants]
gain = 1
[time]
end = 1
[states]
x = { initial = 0 }
[controls]
u = {}
[dynamics]
x = "u"
[objective]
running = "(u - gain*goal(t))^2 + x"
"""


def test_a_reload_keeps_uploads_and_sliders_or_says_what_is_missing(open_tab):
    tab = open_tab("view=editor")
    page = tab.page
    tab.type_problem(TRACKING)
    tab.wait_for_status("not solved")
    page.reload()
    tab.wait_for_status("The text has a mistake in line 2")
    assert not tab.plots()

    tab.upload("goal.csv", b"t,goal\n0,3\n0.5,3\n1,3\n")
    assert tab.line("table goal", "function")[1] == pytest.approx([3] * 403)
    tab.enter("gain", "2")
    tab.until(lambda: "c.gain=2" in page.url)
    page.reload()
    tab.until(lambda: tab.objective() == pytest.approx(6 / 2 - 1 / 12, rel=1e-6))

    tab.upload("goal.csv", b"t,goal\n0,1\n0.5,1\n1,1\n" + (b" " * 999 + b"\n") * 6000)
    tab.until(lambda: tab.objective() == pytest.approx(1 / 2 - 1 / 12, rel=1e-6))
    page.reload()
    page.get_by_role("alert").filter(
        has_text="Missing since the page was reloaded: goal"
    ).wait_for()
    assert tab.status().startswith("not solved") and not tab.plots()


def test_the_template_solves_and_no_line_is_cut_off(open_tab):
    tab = open_tab("view=editor&example=shuttle_reentry")
    page = tab.page
    width = page.get_by_label("Problem text").bounding_box()["width"]
    assert width > 600 and page.locator(".ace_content").bounding_box()["width"] <= width
    page.get_by_label("Start from").select_option(label="A minimal template")
    page.get_by_role("heading", name="My problem").wait_for()
    tab.until(lambda: tab.objective() < 1)
    page.get_by_text("Syntax card").click()
    assert page.get_by_text('drag = "0.1*v^2"').is_visible()


def test_a_workbook_is_read_and_shown_and_its_doubts_are_told(open_tab, tmp_path):
    prices = pd.DataFrame({"hour": [0, 0.99, 1, 2], "price": [1, 1, 3, 3]})
    prices.to_excel(tmp_path / "tariff.xlsx", sheet_name="Winter", index=False)
    text = PROBLEM.replace('"speed^2"', '"speed^2 + price(t)"') + "[tables]\nprice = { %s }\n"
    tab = open_tab("view=editor")
    tab.page.locator("input[type=file]").set_input_files(tmp_path / "tariff.xlsx")
    tab.type_problem(text % 'file = "tariff.xlsx"')
    tab.page.get_by_role("alert").filter(has_text="The spline of table price swings").wait_for()
    tab.page.get_by_text("sheet Winter, columns 1 (hour) and 2 (price), lines 2 to 5").wait_for()
    tab.type_problem(text % 'file = "tariff.xlsx", kind = "step"')
    tab.until(lambda: tab.objective() == pytest.approx(4.5 + 4, rel=1e-6))
    assert not tab.page.get_by_text("swings").count()


def test_a_large_problem_is_solved_apart_and_a_new_text_ends_it(open_tab):
    tab = open_tab("view=editor")
    tab.type_problem(lags(45).to_toml())
    expected = wb.solve(lags(45)).objective
    tab.until(lambda: tab.objective() == pytest.approx(expected, rel=1e-6))
    tab.type_problem(lags(60).to_toml())
    tab.until(lambda: tab.status().startswith("solving"))
    tab.type_problem(PROBLEM)
    tab.until(lambda: tab.objective() == pytest.approx(4.5, rel=1e-6))
