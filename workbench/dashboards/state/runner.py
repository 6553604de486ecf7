"""Solves off the page's thread. The newest request wins, and cancels the one before."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import panel as pn

from workbench import apart
from workbench.dashboards.state.turns import turn
from workbench.errors import ProblemError
from workbench.solving import Run

_FRAME_SECONDS = 0.25  # between drawings of a running solve
_NOTICE_SECONDS = 0.25  # until the page says that it is solving; sooner, a drag would flicker
_FIRST_FRAME_SECONDS = 0.5  # a drawing would only delay a quicker solve
# A dragged slider sends values faster than any solve ends. Were each solve cancelled at once,
# the plots would stand still until the hand does.
_GRACE_SECONDS = 0.15
# A page's first solve waits this long. It would slow the server while that sends the page, and the
# browser needs longer than this to read its scripts.
_OPENING_SECONDS = 0.2
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Job:
    """One solve. `progress`, `done` and `failed` are called on the page's thread."""

    run: Run
    examine: Callable[[Any], Any]  # further slow work on the solution, for the worker to do
    progress: Callable[[list[Any]], None]  # takes the iterates so far
    done: Callable[[list[Any], Any, Any], None]  # the iterates, the solution, what examine gave
    failed: Callable[[str], None]
    iterates: list[Any] = field(default_factory=list)
    awaiting_frame: bool = False
    number: int = 0  # in the order of submission
    series: int = 0  # shared by jobs that differ only in the values of constants


class Runner:
    """The worker of one view in one tab. Without an event loop, as in a script, it blocks."""

    def __init__(self) -> None:
        self._job: Job | None = None
        self._begun: Job | None = None
        self._series = self._submitted = self._shown = 0
        # While true, a notebook waits for each job: it loses updates to an output not yet shown.
        self.opening = False
        self._worker = ThreadPoolExecutor(1, "solve")
        # A page that is still loading can lose changes to its plots, so they wait here.
        self._held: list[Callable[[], None]] | None = []
        self._document = document = pn.state.curdoc
        if document is not None and document.session_context is not None:
            document.on_session_destroyed(lambda _: self.cancel())
            pn.state.onload(self._release)
        else:
            self._document = None

    @property
    def busy(self) -> bool:
        return self._job is not None

    def submit(self, job: Job, nudge: bool = False) -> None:
        """Start a job. After a mere `nudge`, a quick job before it may end and be shown first."""
        self._series += not nudge
        self._submitted += 1
        self._job, job.series, job.number = job, self._series, self._submitted
        loop = None
        with suppress(RuntimeError):
            loop = asyncio.get_running_loop()
        if loop is None or (self.opening and self._document is None):
            self._work(job, lambda callback: callback())
        else:

            def post(callback: Callable[[], None]) -> None:
                loop.call_soon_threadsafe(self._on_page, callback)

            if self.opening and self._held is not None:
                loop.call_later(_OPENING_SECONDS, lambda: self._worker.submit(self._in_turn, post))
            else:
                self._worker.submit(self._in_turn, post)
            # The first step alone may be long, and the page should say that it is under way.
            loop.call_later(_NOTICE_SECONDS, self._announce, job)

    def cancel(self) -> None:
        """Stop the running solve, at the latest after its current step."""
        self._job = None
        self._series += 1

    def _announce(self, job: Job) -> None:
        def announce() -> None:
            # A drag's newer jobs are still too young to be announced, but the plots are behind.
            if self._job is not None and self._shown < job.number:
                self._job.progress([])

        self._on_page(announce)

    def _release(self) -> None:
        held, self._held = self._held or [], None
        for callback in held:
            self._on_page(callback)

    def _on_page(self, callback: Callable[[], None]) -> None:
        if self._document is None:
            callback()
        elif self._held is not None:
            self._held.append(callback)
        elif self.busy:
            self._document.add_next_tick_callback(callback)  # which holds the document's lock

    def _in_turn(self, post: Callable[[Callable[[], None]], Any]) -> None:
        """Do the newest job, so that a tab keeps its place in the queue however often it asks."""
        if self._job is not None and self._job is not self._begun:
            with turn():
                if job := self._job:
                    self._begun = job
                    self._work(job, post)

    def _work(self, job: Job, post: Callable[[Callable[[], None]], Any]) -> None:
        if job is not self._job:
            return
        began = time.monotonic()
        next_frame = began + _FIRST_FRAME_SECONDS

        def is_unwanted() -> bool:
            spared = job.series == self._series and time.monotonic() < began + _GRACE_SECONDS
            return job is not self._job and not spared

        try:
            with apart.cancelled_when(is_unwanted):
                for iterate in job.run:
                    if is_unwanted():
                        return
                    job.iterates.append(iterate)
                    if time.monotonic() >= next_frame and not job.awaiting_frame:
                        job.awaiting_frame, next_frame = True, time.monotonic() + _FRAME_SECONDS
                        post(partial(self._frame, job))
                solution = job.run.solution
                ending = partial(job.done, job.iterates, solution, job.examine(solution))
        except apart.CancelledError:
            return
        except (ProblemError, MemoryError) as error:
            ending = partial(job.failed, str(error))
        except Exception as error:  # the page must not wait for ever
            _log.exception("A live solve raised an error")
            ending = partial(job.failed, f"The solver failed with {type(error).__name__}.")
        post(partial(self._end, job, ending))

    def _frame(self, job: Job) -> None:
        if job is self._job:
            self._shown = job.number
            job.progress(list(job.iterates))
        job.awaiting_frame = False

    def _end(self, job: Job, ending: Callable[[], None]) -> None:
        if job is self._job:
            self._job = None
        elif not (self.busy and job.series == self._series):
            return
        self._shown = job.number
        ending()


def finished(solution: Any) -> Run:
    """A run without steps, for showing a solution that exists already."""

    def steps() -> Generator[Any, None, Any]:
        yield from ()
        return solution

    return Run(steps())
