import asyncio
import itertools
import threading

import panel as pn
from bokeh.document import Document

from workbench.dashboards.parts import style
from workbench.dashboards.parts.sliders import Slider
from workbench.dashboards.state.runner import Job, Runner, finished
from workbench.solving import Run


def job(run, heard):
    return Job(
        run,
        examine=lambda solution: threading.current_thread(),
        progress=lambda iterates: iterates and heard.put_nowait(("progress", iterates[-1])),
        done=lambda iterates, solution, worker: heard.put_nowait(("done", solution, worker)),
        failed=lambda cause: heard.put_nowait(("failed", cause)),
    )


def played(scenario):
    async def main():
        runner, heard = Runner(), asyncio.Queue()
        try:
            await asyncio.wait_for(scenario(runner, heard), 60)
        finally:
            runner.cancel()

    asyncio.run(main())


def test_iterates_appear_and_the_newest_job_cancels_an_endless_one():
    async def scenario(runner, heard):
        runner.submit(job(Run(n for n in itertools.count()), heard))
        assert (await heard.get())[0] == "progress"
        runner.submit(job(finished("skipped"), heard))
        runner.submit(job(finished("newest"), heard))
        while (message := await heard.get())[0] == "progress":
            pass
        assert message[:2] == ("done", "newest")
        assert message[2] is not threading.current_thread() and not runner.busy

    played(scenario)


def test_a_solve_that_ends_during_a_drag_is_shown_before_the_newest():
    started, nudged = threading.Event(), threading.Event()

    def overtaken():
        started.set()
        nudged.wait()
        yield from ()
        return "older"

    async def scenario(runner, heard):
        runner.submit(job(Run(overtaken()), heard))
        await asyncio.to_thread(started.wait)
        runner.submit(job(finished("newest"), heard), nudge=True)
        nudged.set()
        assert [(await heard.get())[1] for _ in range(2)] == ["older", "newest"]

    played(scenario)


def test_an_error_in_the_solver_is_reported():
    async def scenario(runner, heard):
        runner.submit(job(Run(1 / n for n in [0]), heard))
        assert await heard.get() == ("failed", "The solver failed with ZeroDivisionError.")

    played(scenario)


def test_controls_replace_the_wait_that_panel_has_before_a_report():
    assert pn.widgets.FloatSlider._debounce == 50 > Slider._debounce


def test_markup_sends_what_panels_own_pane_would():
    panes = style.markup("old"), pn.pane.HTML("old")
    models = [pane.get_root(Document()) for pane in panes]
    for pane in panes:
        pane.object = '<p title="a &amp; b">&lt;script&gt;</p>'
    assert "title" in models[0].text and models[0].text == models[1].text
