from pathlib import Path

import pytest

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
speed = {{}}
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

    def type_in(text):
        page.locator(".ace_content").click()
        page.keyboard.press("ControlOrMeta+a")
        page.keyboard.insert_text(text)

    type_in(PROBLEM)
    tab.until(lambda: tab.objective() == pytest.approx(4.5, rel=1e-6))
    assert page.get_by_role("heading", level=1).inner_text() == SCRIPT
    page.locator(".katex").first.wait_for()
    page.get_by_text("dJ/ddistance = 3").wait_for()
    assert page.evaluate("window.ran") is None

    broken = PROBLEM.replace('x = "speed"', 'x = "sped"')
    type_in(broken)
    message = page.get_by_role("alert").filter(has_text="Did you mean 'speed'?").inner_text()
    assert "line 16" in message
    assert tab.objective() == pytest.approx(4.5, rel=1e-6)
    assert tab.line("controls", "speed")[1][0] == pytest.approx(1.5, rel=1e-4)
    with page.expect_download() as download:
        tab.click("Download the problem")
    assert Path(download.value.path()).read_text() == broken

    type_in(PROBLEM.replace("speed = {}", f'"{SCRIPT}" = {{}}'))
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

    def upload(name):
        file = {
            "name": "mine.toml",
            "mimeType": "text/plain",
            "buffer": example_text(name).encode(),
        }
        tab.page.locator("input[type=file]").set_input_files(file)

    upload("laplace_ball")
    tab.until(lambda: tab.objective() < 1)
    upload("bryson_denham")
    tab.until(lambda: tab.objective() == pytest.approx(4, rel=1e-6))
    assert max(tab.line("states", "x")[1]) == pytest.approx(1 / 9, rel=1e-4)
