"""What every live view does: keep a problem solved as its controls move."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any, ClassVar

import panel as pn
import param

from workbench import apart
from workbench.dashboards.parts.board import Board, Cell, chosen, name_of
from workbench.dashboards.parts.sliders import ConstantSliders, Scrubber, control_for
from workbench.dashboards.parts.status import Report, StatusLine, outcome, pin_html
from workbench.dashboards.parts.style import bar, column, frame, heading, markup, notice, row
from workbench.dashboards.parts.supplies import CopyButton
from workbench.dashboards.parts.widgets import Choices, button, download, widget
from workbench.dashboards.state import gallery, links
from workbench.dashboards.state.lessons import Lesson
from workbench.dashboards.state.links import State
from workbench.dashboards.state.pins import Pin
from workbench.dashboards.state.runner import Job, Runner, finished
from workbench.display import counted
from workbench.errors import ProblemError
from workbench.ode.methods.large import is_large
from workbench.solving import Run, Solver
from workbench.status import Status
from workbench.storage.exports import csv_bytes
from workbench.storage.script import script_of

MAX_SECONDS = 20.0  # of one solve: a server notices a closed tab only half a minute later
_TOO_LARGE = "It was solved, but this tab takes too long on a problem of its size. Choose another."
_EXPORTS = {
    ("Save run", "run.npz"): lambda solution: solution.to_bytes(),
    ("CSV", "solution.csv"): lambda solution: csv_bytes(solution.to_csv()),
    ("Report", "report.html"): lambda solution: solution.to_html().encode(),
}


class View(pn.viewable.Viewer):
    """A subclass adds parameters, and implements `solver`, `controls`, `summary` and `cells`.

    What is on show depends on the link alone, and never on the way to it.
    """

    kind: ClassVar[str] = "ode"
    settings: ClassVar[tuple[str, ...]] = ()  # parameters that need a new solve
    displays: ClassVar[tuple[str, ...]] = ()  # parameters that only need a new drawing
    lessons: ClassVar[tuple[Lesson, ...]] = ()
    # A status's own advice may name settings that only a script has.
    advice: ClassVar[Mapping[Status, str]] = {
        Status.STEP_LIMIT: "The page's limit on steps was reached. Loosen the tolerance, or "
        "solve it from a script.",
        Status.TIME_LIMIT: "The page's time limit was reached. Use a coarser mesh or a looser "
        "tolerance, or solve it from a script.",
        Status.MESH_LIMIT: "The mesh budget ran out before the tolerance was met. Loosen it.",
    }

    example: Any = param.Selector(doc="The gallery problem on show.")
    constants: Any = param.Dict({}, doc="The constants that were moved.")
    lesson: Any = param.Selector(objects=[""], doc="The title of the lesson on show.")
    position: Any = param.Magnitude(1.0, doc="How far along the run the frame on show lies.")
    link: Any = param.Dict({}, doc="The state, as the query of a URL.")

    def __init__(
        self,
        problem: Any = None,
        query: Mapping[str, str] | None = None,
        saved: Any = None,
        only: Sequence[str] = (),
        **params: Any,
    ) -> None:
        """With a `problem` of the user's own there is no gallery. `saved` is a run of it.

        `only` names the plots to draw, in place of all.
        """
        super().__init__(**params)
        self.param.lesson.objects = ["", *(lesson.title for lesson in self.lessons)]
        self._own = problem.snapshot() if problem is not None else None
        self.iterates: list[Any] = []  # of the run on show, so far
        self.solution: Any = None  # None while the run on show goes on
        self.pinned: Pin | None = None
        self.findings: dict[str, Any] = {}
        self.saved, self._only = saved, only
        self.runner = Runner()
        self._progress_report, self._stale = Report("solving"), False
        self._doubt: Report | None = None
        self._quiet = False
        self.problem = self._base
        self._build()
        self.param.watch(self._changed, list(self._defaults))
        self.runner.opening = True
        self._open(query or {})
        self.runner.opening = False

    def solver(self) -> Solver:
        raise NotImplementedError

    def controls(self) -> tuple[list[Any], list[Any]]:
        """The method's widgets for the sidebar: those before the constants, and those after."""
        raise NotImplementedError

    def toolbar(self) -> list[Any]:
        """What stands between the status and the plots."""
        return [self.scrubber]

    def summary(self) -> str:
        """One sentence on what the view shows. A lesson's text takes its place."""
        raise NotImplementedError

    def cells(self) -> Sequence[Cell]:
        """Show `iterates`, `solution` and `pinned`. There is an iterate, or else a solution."""
        raise NotImplementedError

    def fit_controls(self) -> None:
        """Offer only the controls that do something, for this problem and these settings."""

    def described(self, state: State) -> list[str]:
        """The settings that matter in a state, in few words each."""
        raise NotImplementedError

    def run(self) -> Run:
        solver = self.solver()
        solver.max_seconds = MAX_SECONDS
        return solver.iterate(self.problem)

    @classmethod
    def examine(cls, solution: Any, state: State) -> dict[str, Any]:
        """Slow work on a solution, done off the page's thread. The result becomes `findings`."""
        if solution.success:
            with suppress(ValueError):  # not every optimum has them
                return {"derivatives": solution.sensitivities().objective}
        return {}

    def redisplay(self, names: set[str]) -> None:
        """Called when these parameters have changed, none of which needs a solve."""
        self._redraw()

    def __panel__(self) -> pn.Row:
        return self._layout

    @property
    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._defaults}

    def solve(self, nudge: bool = False) -> None:
        """Solve the problem as the controls have it, in place of any solve that is running."""
        try:
            self.problem = self._base.with_constants(**self.constants)
            self.sliders.show_values(self.problem.constants, self.constants)
            self.fit_controls()
            run = self.run()
        except ProblemError as error:
            self.runner.cancel()
            self.sliders.show_values({**self.problem.constants, **self.constants})
            self._failed(str(error))
        else:
            self._submit(run, nudge)

    def present(self, solution: Any) -> None:
        """Show a solution without solving again."""
        self._submit(finished(solution))

    def load(self, problem: Any, saved: Any = None) -> None:
        """Take a problem of the user's own, with a saved run of it if there is one."""
        with self._batch():
            self._own, self.saved = problem.snapshot(), saved
            self._enter(self._as_saved(self.state | {"constants": {}}))

    def doubt(self, report: Report | None) -> None:
        """Dim the result for a reason from outside the view, until it is withdrawn by None."""
        self._doubt = report
        with self._batch():
            self._announce()

    def close(self) -> None:
        """Stop whatever would go on after the view has left the page."""
        self.runner.cancel()
        self.scrubber.pause()

    def teach(self, lesson: Lesson) -> None:
        self._jump(self._defaults | {"lesson": lesson.title} | dict(lesson.state))

    def follow(self, query: Mapping[str, str]) -> None:
        """Move the controls that these keys of a link name."""
        self.param.update(links.read(self, query, self.state, self._problem_of)[0])

    def control(self, key: str) -> Any:
        """The widget for a key of the link, for use outside the sidebar."""
        if key.startswith(links.CONSTANT):
            return self.sliders.scale(key.removeprefix(links.CONSTANT))
        own = {"position": self.scrubber, "example": self._chooser}
        return own[key] if key in own else control_for(self, key)

    def reset(self) -> None:
        """Back to the defaults, on the same problem and tab."""
        kept = {name: value for name, value in self.state.items() if name in ("example", "tab")}
        self.pinned = None
        self._jump(self._defaults | kept)

    def pin(self) -> None:
        """Keep the solution on show for comparison, or let go of the one that is kept."""
        if self.pinned is not None or not self._current:
            self.pinned = None
        else:
            last = self.iterates[-1] if self.iterates else None
            self.pinned = Pin(self._base, self.state, self.solution, last)
        with self._batch():
            self._annotate()
            self._redraw()

    @property
    def _defaults(self) -> dict[str, Any]:
        names = ["example", "lesson"] * (self._own is None)
        names += ["constants", *self.settings, *self.displays]
        return {name: type(self).param[name].default for name in names}

    @property
    def _base(self) -> Any:
        return self._problem_of({"example": self.example})

    def _problem_of(self, state: State) -> Any:
        return self._own if self._own is not None else gallery.snapshot(state["example"])

    @property
    def _lesson(self) -> Lesson | None:
        return self._lesson_named(self.lesson)

    def _lesson_named(self, title: str | None) -> Lesson | None:
        lessons = self.lessons if self._own is None else ()
        return next((lesson for lesson in lessons if lesson.title == title), None)

    @property
    def _current(self) -> bool:
        """Whether there is a solution, and it belongs to the controls."""
        return self.solution is not None and not self._stale and self._doubt is None

    def _build(self) -> None:
        self.sliders, self.scrubber = ConstantSliders(self._move), Scrubber(self, "position")
        self.status, self.board = StatusLine(margin=0), Board(self._drag)
        self._title, self._guide, self._pin_note, self._link_fault = (markup() for _ in range(4))
        self._pin = button("Pin this run", self.pin)
        self._downloads = [
            download(label, filename, partial(self._export, write), disabled=True)
            for (label, filename), write in _EXPORTS.items()
        ]
        self._copy = CopyButton(
            lambda: script_of(self.solution), label="Copy as Python", filename="solve.py"
        )
        groups = gallery.groups(self.param.example.objects)
        self._chooser = widget(
            pn.widgets.Select, label="Problem", groups=groups, value=self.example
        )
        self._chooser.param.watch(self._choose, "value")
        self._presets = Choices(
            [lesson.title for lesson in self.lessons],
            lambda title: self.teach(self._lesson_named(title) or self.lessons[0]),
            label="Lessons",
        )
        leading, others = self.controls()
        gallery_only = self._own is None
        self.sidebar = column(
            *[self._chooser] * gallery_only,
            *leading,
            self.sliders,
            row(self._pin, button("Reset", self.reset)),
            *[heading("Lessons"), self._presets] * gallery_only,
            heading("More settings"),
            *others,
            heading("Download"),
            row(*self._downloads),
            self._copy,
        )
        head = self._link_fault, self._title, self.status, self._pin_note, self._guide
        self.main = column(*head, bar(*self.toolbar()), self.board)
        self._layout = frame(self.sidebar, self.main)

    def _export(self, write: Any) -> bytes:
        return write(self.solution)

    def _open(self, query: Mapping[str, str]) -> None:
        own, kept = links.split(query)
        lesson = self._lesson_named(own.get("lesson"))
        assumed = self._as_saved(self.state | dict(lesson.state if lesson else {}))
        state, unused = links.read(self, own, assumed, self._problem_of)
        if kept is not None:
            example = {name: state[name] for name in state.keys() & {"example"}}
            pinned, refused = links.read(self, kept, self._defaults | example, self._problem_of)
            unused += [f"{links.PIN}.{key}" for key in refused]
            self._restore_pin(pinned | example)
        self._link_fault.object = notice("fault", links.complaint(query, unused))
        self._enter(state)

    def _restore_pin(self, state: State) -> None:
        with self._silenced(), suppress(ProblemError):
            self.param.update(dict(state))
            self.problem = self._base.with_constants(**self.constants)
            self.pinned = Pin(self._base, state, run=self.run())

    def _as_saved(self, state: State) -> State:
        """The state with the settings of the saved run, as far as the view has them."""
        if self.saved is None:
            return state
        settings = dict(self.saved.settings, method=self.saved.method)
        settings["automatic"] = settings.get("sigma", 0) is None
        query = {name: str(settings[name]) for name in self.settings if name in settings}
        return links.read(self, query, state, self._problem_of)[0]

    def _jump(self, state: State) -> None:
        """Go to a state that has nothing to do with the last."""
        if state.get("example", self.example) != self.example:
            self.pinned = None
        self._link_fault.object = ""
        with self._batch():
            self._enter(state)

    def _enter(self, state: State) -> None:
        with self._silenced():
            self.param.update(dict(state))
        self.scrubber.pause()
        self.board.end_zoom()
        self.problem, self._chooser.value = self._base, self.example
        self._title.object = f"<h1>{escape(self._base.title or 'Your problem')}</h1>"
        self.sliders.build(self._base)
        self.board.handles = [name for name, spec in self._base.sliders().items() if spec.offered]
        self._progress([])
        if self.saved is not None and state == self._as_saved(self.state | {"constants": {}}):
            self.sliders.show_values(self.problem.constants)
            self.fit_controls()
            self.present(self.saved)
        else:
            self.solve()

    def _annotate(self) -> None:
        """Bring the lesson, the link and the note on the pinned run up to date."""
        state, defaults, lesson = self.state, self._defaults, self._lesson
        if lesson is not None and not lesson.holds(state, defaults):
            with self._silenced():
                self.lesson = state["lesson"] = ""
            lesson = None
        self._presets.value = self.lesson
        text = lesson and notice("lesson", lesson.text)
        self._guide.object = text or f"<p>{escape(self.summary())}</p>"
        link = links.written(state, defaults, defaults | dict(lesson.state if lesson else {}))
        if (pin := self.pinned) is not None and pin.problem == self._base:
            solved = {name: pin.state[name] for name in (*self.settings, "constants")}
            link |= links.pinned(links.written(solved, defaults))
        self.link = link
        self._announce()

    def _choose(self, event: Any) -> None:
        if event.new != self.example:
            # What a lesson has set would only puzzle on another problem.
            state = self._defaults if self.lesson else self.state
            self._jump(state | {"example": event.new, "constants": {}, "position": 1.0})

    def _move(self, name: str, value: float) -> None:
        self.constants = self.constants | {name: value}

    def _drag(self, name: str, value: float) -> None:
        """A limit was dragged in a plot. It goes no further than its slider."""
        scale = self.sliders.scale(name)
        self._move(name, min(max(value, scale.low), scale.high))

    def _changed(self, *events: Any) -> None:
        if self._quiet:
            return
        names = {event.name for event in events}
        with self._batch():
            if "example" in names:
                self.pinned = None
                self._enter(self.state)
                return
            if names & {"constants", *self.settings}:
                self.solve(nudge=names == {"constants"})  # its first report brings the link along
            else:
                self._annotate()
                self.redisplay(names)

    def _submit(self, run: Run, nudge: bool = False) -> None:
        pin, state = self.pinned, self.state

        def examine(solution: Any) -> dict[str, Any]:
            if pin is not None:
                pin.finish()
            if not (solution.success and is_large(solution.problem)):
                return self.examine(solution, state)
            try:
                return apart.called(partial(self.examine, replace(solution), state), MAX_SECONDS)
            except TimeoutError:
                raise ProblemError(_TOO_LARGE) from None

        self.runner.submit(Job(run, examine, self._progress, self._done, self._failed), nudge)

    def _progress(self, iterates: list[Any]) -> None:
        text = "The plots are from before." * self._drawn
        if iterates:
            self.iterates, self.solution, self.findings = iterates, None, {}
            text = f"The plots show the newest of {counted(len(iterates), 'iterate')} so far."
        self._report(Report("solving", text), stale=True, redraw=bool(iterates))

    def _done(self, iterates: list[Any], solution: Any, findings: dict[str, Any]) -> None:
        if solution is not self.solution:
            self.iterates = iterates
        self.solution, self.findings = solution, findings
        report = outcome(solution, self.advice)
        if solution is self.saved:
            report = report._replace(text=f"{report.text} (the saved run, by {solution.method})")
        self._report(report, stale=False, redraw=True)

    def _failed(self, cause: str) -> None:
        text = cause + " The plots are from before." * self._drawn
        self._report(Report("refused", text, "bad"), stale=True, redraw=False)

    @property
    def _drawn(self) -> bool:
        return bool(self.iterates) or self.solution is not None

    def _report(self, report: Report, stale: bool, redraw: bool) -> None:
        self._progress_report, self._stale = report, stale
        with self._batch():
            self._annotate()
            if redraw:
                self._draw()

    def _announce(self) -> None:
        """Say what the result is worth, and offer only what it is good for."""
        current, pin = self._current, self.pinned
        self.status.say(self._doubt or self._progress_report)
        self.board.stale = self._stale or self._doubt is not None
        self.sliders.show_derivatives(self.findings.get("derivatives", {}) if current else {})
        for item in (*self._downloads, self._copy):
            item.param.update(disabled=not current)
        self._pin.param.update(
            label="Unpin" if pin else "Pin this run", disabled=not (current or pin)
        )
        self._pin_note.object = pin_html(pin, self._base, self.described, self.state) if pin else ""

    def _redraw(self) -> None:
        # Stale plots stay as they are: the new controls may not fit their problem.
        if self._drawn and not (self._stale and self.solution is not None):
            self._draw()

    def _draw(self) -> None:
        focus = self._lesson.focus if self._lesson else ()

        def rank(cell: Cell) -> int:
            name = name_of(cell)
            return focus.index(name) if name in focus else len(focus)

        try:
            cells = sorted(self.cells(), key=rank)
            self.board.draw(chosen(cells, self._only, self._current) if self._only else cells)
        except Exception:
            self._failed("The result could not be drawn.")  # or old plots would pass for new
            raise

    @contextmanager
    def _batch(self) -> Iterator[None]:
        """Send all changes together, so that the browser paints once."""
        with pn.io.hold():
            yield
        pn.io.push_notebook(self.main)

    @contextmanager
    def _silenced(self) -> Iterator[None]:
        quiet, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = quiet
