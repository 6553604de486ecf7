"""What every live view does: keep a problem solved as its controls move."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import Any, ClassVar

import panel as pn
import param

from workbench.dashboards import gallery, links
from workbench.dashboards.controls import ConstantSliders, button, download, widget
from workbench.dashboards.runner import Job, Runner, finished
from workbench.dashboards.status import outcome_html, status_html
from workbench.dashboards.style import MATH, column, frame, heading, markup, row
from workbench.errors import ProblemError
from workbench.solving import Run, Solver
from workbench.storage.exports import csv_bytes

MAX_SECONDS = 20.0  # of one solve: a server notices a closed tab only half a minute later


@dataclass(frozen=True)
class Lesson:
    """A preset that makes one point. `state` holds the parameters that leave their defaults."""

    title: str
    text: str
    state: Mapping[str, Any] = field(default_factory=dict)


class View(pn.viewable.Viewer):
    """A subclass adds parameters, and implements `solver`, `controls`, `body` and `draw`."""

    kind: ClassVar[str] = "ode"
    examples: ClassVar[tuple[str, ...]] = ()  # the gallery; by default all of this kind
    settings: ClassVar[tuple[str, ...]] = ()  # parameters that need a new solve
    displays: ClassVar[tuple[str, ...]] = ()  # parameters that only need a new drawing
    lessons: ClassVar[tuple[Lesson, ...]] = ()

    example: Any = param.String(doc="The gallery problem on show.")
    constants: Any = param.Dict({}, doc="The constants that were moved.")
    lesson: Any = param.String(doc="The title of the lesson whose text is on show.")
    link: Any = param.Dict({}, doc="The state, as the query of a URL.")

    def __init__(
        self, problem: Any = None, query: Mapping[str, str] | None = None, **params: Any
    ) -> None:
        super().__init__(**params)
        self._own = problem.snapshot() if problem is not None else None
        self.iterates: list[Any] = []  # of the run on show, so far
        self.solution: Any = None  # None while the run on show goes on
        self.pinned: Any = None
        self.findings: dict[str, Any] = {}
        self._start: Any = None
        self._quiet = False
        self.runner = Runner()
        complaints = self._read(query or {})
        self.problem = self._base.with_constants(**self.constants)
        self._build(complaints)
        self.param.watch(self._changed, ["constants", *self._linked])
        self._introduce()
        self.runner.opening = True
        self.solve()
        self.runner.opening = False

    def solver(self) -> Solver:
        raise NotImplementedError

    def controls(self) -> list[Any]:
        """The widgets of the method, for the sidebar."""
        raise NotImplementedError

    def body(self) -> Any:
        """The plots. It is called once."""
        raise NotImplementedError

    def draw(self) -> None:
        """Show `iterates`, `solution` and `pinned`. There is an iterate, or else a solution."""
        raise NotImplementedError

    @property
    def warm(self) -> bool:
        """Whether a solve may start from the last solution: its steps are not on show."""
        return False

    def run(self, start: Any) -> Run:
        solver = self.solver()
        solver.max_seconds = MAX_SECONDS
        return solver.iterate(self.problem, start)

    def examine(self, solution: Any) -> dict[str, Any]:
        """Slow work on a solution, done off the page's thread. The result becomes `findings`."""
        if not solution.success:
            return {}
        try:
            return {"derivatives": solution.sensitivities().objective}
        except ValueError:  # not every optimum has them
            return {}

    def redisplay(self, names: set[str]) -> None:
        """Called when these parameters have changed, none of which needs a solve."""
        self._redraw()

    def __panel__(self) -> pn.Row:
        return self._layout

    def solve(self, nudge: bool = False) -> None:
        """Solve the problem as the controls have it, in place of any solve that is running."""
        try:
            self.problem = self._base.with_constants(**self.constants)
            self.sliders.show_values(self.problem.constants)
            run = self.run(self._start if self.warm else None)
        except ProblemError as error:
            self.runner.cancel()
            self._failed(str(error))
        else:
            self._submit(run, nudge)

    def present(self, solution: Any) -> None:
        """Show a solution without solving again."""
        self._submit(finished(solution))

    def load(self, problem: Any, solution: Any = None) -> None:
        """Take a problem of the user's own, with its saved solution if there is one."""
        with self._batch(), self._silenced():
            self._own = self.problem = problem.snapshot()
            self.constants, self._start = {}, None
            for name in self.settings if solution is not None else ():
                saved = dict(solution.settings, method=solution.method).get(name)
                links.read(self, [name], {name: str(saved)})
            self._introduce()
            self.sliders.show_values(self.problem.constants)
        if solution is None:
            self.solve()
        else:
            self.present(solution)

    def teach(self, lesson: Lesson) -> None:
        defaults = {name: type(self).param[name].default for name in self._linked}
        self.param.update(defaults | {"constants": {}, "lesson": lesson.title} | dict(lesson.state))

    def pin(self) -> None:
        """Keep the solution on show for comparison, or let go of the one that is kept."""
        self.pinned = self.solution if self.pinned is None else None
        with self._batch():
            self._pin.label = "Pin this run" if self.pinned is None else "Unpin"
            self._redraw()

    @property
    def _linked(self) -> tuple[str, ...]:
        return ("example", "lesson", *self.settings, *self.displays)

    @property
    def _base(self) -> Any:
        return self._own if self._own is not None else gallery.snapshot(self.example)

    @property
    def _gallery(self) -> dict[str, str]:
        titles = gallery.titles(self.kind).items()
        return {title: name for title, name in titles if name in (self.examples or [name])}

    def _read(self, query: Mapping[str, str]) -> list[str]:
        known = query.get("example") in self._gallery.values()
        complaints = links.read(self, self._linked[0 if known else 1 :], query)
        constants, refused = links.read_constants(self._base, query)
        self.constants = self.constants | constants
        return complaints + refused

    def _build(self, complaints: list[str]) -> None:
        self.sliders = ConstantSliders(self._move)
        self.status = markup(status_html("solving", ""))
        self._title, self._about, self._lesson = markup(), markup(), markup(margin=(3, 0))
        self._statement = pn.pane.LaTeX(
            renderer="katex", sizing_mode="stretch_width", stylesheets=[MATH]
        )
        self._pin = button("Pin this run", self.pin)
        self._chooser = widget(
            pn.widgets.Select, label="Problem", options=self._gallery, value=self.example
        )
        self._chooser.param.watch(self._choose, "value")
        presets = [button(one.title, partial(self.teach, one)) for one in self.lessons]
        guide = [heading("Lessons"), *(row(*presets[i : i + 2]) for i in range(0, len(presets), 2))]
        exports = {
            ("Save run", "run.npz"): lambda solution: solution.to_bytes(),
            ("CSV", "solution.csv"): lambda solution: csv_bytes(solution.to_csv()),
            ("Report", "report.html"): lambda solution: solution.to_html().encode(),
        }
        self._downloads = [
            download(label, filename, partial(self._export, write), disabled=True)
            for (label, filename), write in exports.items()
        ]
        self.sidebar = column(
            *([self._chooser, *guide, self._lesson] if self._own is None else []),
            heading("Constants"),
            self.sliders,
            heading("Method"),
            *self.controls(),
            heading("Keep"),
            self._pin,
            row(*self._downloads),
        )
        ignored = (
            f"These parts of the link were not valid, and are ignored: {', '.join(complaints)}"
        )
        self.main = column(
            *([markup(f'<div class="fault">{escape(ignored[:600])}</div>')] if complaints else []),
            self._title,
            self.status,
            self.body(),
            heading("The problem"),
            self._about,
            self._statement,
        )
        self._layout = frame(self.sidebar, self.main)
        self._annotate()

    def _export(self, write: Any) -> bytes:
        return write(self.solution)

    def _introduce(self) -> None:
        base = self._base
        self._title.object = f"<h1>{escape(base.title or 'Your problem')}</h1>"
        self._about.object = f"<p>{escape(base.description)}</p>"
        self._statement.object = rf"\[{escape(base.latex(), quote=False)}\]"
        self.sliders.build(base)

    def _annotate(self) -> None:
        texts = {lesson.title: lesson.text for lesson in self.lessons}
        text = texts.get(self.lesson)
        self._lesson.object = f'<div class="lesson">{escape(text)}</div>' if text else ""
        moved = {links.CONSTANT + name: str(value) for name, value in self.constants.items()}
        self.link = links.written(self, self._linked) | moved

    def _choose(self, event: Any) -> None:
        if event.new != self.example:
            self.param.update(example=event.new, constants={}, lesson="")

    def _move(self, name: str, value: float) -> None:
        self.constants = self.constants | {name: value}

    def _changed(self, *events: Any) -> None:
        if self._quiet:
            return
        names = {event.name for event in events}
        with self._batch():
            if "example" in names:
                self._chooser.value, self._start = self.example, None
                if self.pinned is not None:
                    self.pin()
                self._introduce()
            self._annotate()
            if names & {"example", "constants", *self.settings}:
                self.solve(nudge=names == {"constants"})
            else:
                self.redisplay(names)

    def _submit(self, run: Run, nudge: bool = False) -> None:
        job = Job(run, self.examine, self._progress, self._done, self._failed)
        self.runner.submit(job, nudge)

    def _progress(self, iterates: list[Any]) -> None:
        if iterates:
            self.iterates, self.solution, self.findings = iterates, None, {}
        self._report(status_html("solving", f"{len(iterates)} iterates so far"))

    def _done(self, iterates: list[Any], solution: Any, findings: dict[str, Any]) -> None:
        if solution is not self.solution:
            self.iterates = iterates
        self.solution, self.findings = solution, findings
        self._start = solution if solution.success else self._start
        self._report(outcome_html(solution))

    def _failed(self, cause: str) -> None:
        self.findings = {}
        before = " The plots show the run before." if self.iterates or self.solution else ""
        self._report(status_html("refused", cause + before, "bad"))

    def _report(self, status: str) -> None:
        with self._batch():
            self.status.object = status
            self.sliders.show_derivatives(self.findings.get("derivatives", {}))
            for item in self._downloads:
                item.disabled = self.solution is None
            self._redraw()

    def _redraw(self) -> None:
        if self.iterates or self.solution is not None:
            self.draw()

    @contextmanager
    def _batch(self) -> Iterator[None]:
        """Send all changes together, so that the browser paints once."""
        with pn.io.hold():
            yield
        pn.io.push_notebook(self.main)

    @contextmanager
    def _silenced(self) -> Iterator[None]:
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False
