"""The editor view: a problem file's text beside the live view of that problem."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import panel as pn
import param

from workbench import apart
from workbench.dashboards.parts.board import Board
from workbench.dashboards.parts.status import Report, StatusLine
from workbench.dashboards.parts.style import Grid, column, frame, markup, notice, row
from workbench.dashboards.parts.widgets import download, widget
from workbench.dashboards.registry import KIND_VIEWS, view_class
from workbench.dashboards.state import gallery
from workbench.dashboards.state.runner import Job, Runner, finished
from workbench.dashboards.views.base import MAX_SECONDS
from workbench.dashboards.views.editor.draft import UPLOAD_BYTES, Draft
from workbench.dashboards.views.editor.guide import MOST_PREVIEWS, SYNTAX_CARD, TEMPLATE, preview
from workbench.errors import ProblemError, shown
from workbench.model import files, limits
from workbench.model.data.sources import Files, check_size, decoded
from workbench.model.problem import Problem
from workbench.storage.archive import unpacked

_HELD_BYTES = 3 * limits.DATA_BYTES  # of all the data files of one tab
_RUN_BYTES = 250_000_000  # of memory for its saved run
_QUICK_BYTES = 50_000  # are read in less than a tenth of a second
_READING = Report("solving", "The text and its data are being read.")
_OPENING, _TEMPLATE = "vanderpol_control", "template"
_HINT = "Every change is solved at once. A slider overrides the text until you edit it."


class EditorView(pn.viewable.Viewer):
    """A mistake is shown under the text. The last good result stays, dimmed."""

    link: Any = param.Dict({}, doc="The state, as the query of a URL.")

    def __init__(self, problem: Any = None, query: Mapping[str, str] | None = None) -> None:
        """With a `query` it is a served page, which waits for the text that the browser kept."""
        super().__init__()
        self._query = dict(query or {})  # for the first view, which comes with the first good text
        self._example = _known(self._query.pop("example", ""))  # that the text started from
        self.view: Any = None
        self._read: Any = None  # the problem that the text last gave
        self._saved: tuple[str, Any] | None = None  # an uploaded run, and its file's name
        self._missing: list[str] = []
        snapshot = problem and problem.snapshot()
        self.uploads: dict[str, bytes] = snapshot.attachments() if snapshot else {}
        self._text = snapshot.to_toml() if snapshot else _text_of(self._example or _OPENING)
        self._build(keep=query is not None)
        self._reader = Runner()
        if snapshot or query is None:
            self._adopt(snapshot or _problem_in(self._text, self.uploads))
        if isinstance(problem, Problem):
            constants = [problem.parameter_name(constant) for constant in problem.constants]
            problem.param.watch(lambda *events: self._follow(problem, events), constants)

    def __panel__(self) -> pn.Row:
        return self._layout

    def upload(self, filename: str, data: bytes, size: int = 0) -> None:
        """Take a problem file, a saved run, or a table or mesh that the text names."""
        try:
            check_size(max(size, len(data)), UPLOAD_BYTES)
            if filename.lower().endswith(".toml"):
                check_size(len(data), limits.FILE_BYTES)
                self.editor.value = decoded(data)
                return
            self._hold(filename, data)
        except ProblemError as error:
            self._say(f"{shown(filename)}: {error}")
            return
        if self._saved is not None and self._saved[0] == filename:
            self._read, self._text = None, self._saved[1].problem.to_toml()
            self.editor.value = self._text
        self._parse()

    def restore(self, text: str | None, example: str, kept: Mapping[str, bytes | None]) -> None:
        """Go on from what the browser had before a reload. None is what it had no room for."""
        self._example = self._example or _known(example)
        for name, data in kept.items():
            try:
                if data is None:
                    raise ProblemError("The browser had no room for it.")
                self._hold(name, data)
            except ProblemError:
                self._missing.append(name)
        with pn.io.hold():
            self._text = self.editor.value = self._text if text is None else text
            self._parse()
            self._draft.opened = True

    def _hold(self, filename: str, data: bytes) -> None:
        if filename.lower().endswith(".npz"):
            solution = unpacked(data, _RUN_BYTES)
            self._saved = filename, solution
            self.uploads |= solution.problem.attachments()
        else:
            uploads = self.uploads | {filename: data}
            if sum(map(len, uploads.values())) > _HELD_BYTES:
                raise ProblemError(f"A tab holds {_HELD_BYTES / 1e6:g} MB of uploads at most.")
            self.uploads = uploads
        self._missing = [name for name in self._missing if name != filename]

    def _build(self, keep: bool) -> None:
        self._draft = Draft(self._text, keep, self.restore, self.upload)
        self.editor = self._draft.editor
        self.editor.param.watch(self._edited, "value")
        self.message = markup(min_height=36)
        groups = {"Your own": {"The text below": "", "A minimal template": _TEMPLATE}}
        groups |= gallery.groups(gallery.names())
        self._chooser = widget(pn.widgets.Select, label="Start from", groups=groups, value="")
        self._chooser.param.watch(self._choose, "value")
        save = download("Download the problem", "problem.toml", lambda: self.editor.value.encode())
        save.align = "end"
        self.tables, self._waiting = Board(leading=False), StatusLine(word="opening")
        self._controls, self._main = Grid(), Grid(self._waiting)
        sidebar = column(
            row(self._chooser, save),
            self._draft,
            self.message,
            markup(SYNTAX_CARD),
            self.tables,
            self._controls,
        )
        self._layout = frame(sidebar, self._main, width="min(52%, 900px)")
        self._say()

    def _choose(self, event: Any) -> None:
        if event.new:
            self._example, self._text, self._read = event.new, _text_of(event.new), None
            if self.view is not None:
                self.view.pinned = None
            with pn.io.hold():
                self.editor.value = self._text
                self._parse()

    def _edited(self, event: Any) -> None:
        if event.new != self._text:
            self._text, self._chooser.value = event.new, ""
            self._parse()

    def _parse(self) -> None:
        """Read the text off the page's thread. A newer text cancels the reading of an older."""
        text, uploads = self._text, self.uploads
        self._reader.submit(
            Job(
                finished(None),
                examine=lambda _: _problem_in(text, uploads),
                progress=lambda _: self._say_reading(),
                done=lambda _, __, result: self._take(result),
                failed=lambda cause: self._take(ProblemError(cause)),
            )
        )

    def _say_reading(self) -> None:
        self._waiting.say(_READING)
        if self.view is not None:
            self.view.doubt(_READING)

    def _take(self, result: Any) -> None:
        with pn.io.hold():
            self._adopt(result)
        pn.io.push_notebook(self._layout)

    def _adopt(self, result: Any) -> None:
        doubt = None
        if isinstance(result, ProblemError):
            self._say(str(result), result.line)
            place = f" in line {result.line}" if result.line else ""
            before = " The plots are of the last text that could be read." * bool(self.view)
            doubt = Report("not solved", f"The text has a mistake{place}.{before}", "bad")
            self._waiting.say(doubt)
        else:
            self._say(warnings=result.warnings)
            if result != self._read:  # a new comment or blank line changes nothing
                self._show(result)
            self.tables.draw([preview(table) for table in result.tables[:MOST_PREVIEWS]])
        self.tables.stale = doubt is not None
        if self.view is not None:
            self.view.doubt(doubt)

    def _follow(self, problem: Any, events: tuple[Any, ...]) -> None:
        """Move the sliders of constants that were set from outside. The text stays as typed."""
        changed = {event.name for event in events}
        moved = {
            name: value
            for name, value in problem.constants.items()
            if problem.parameter_name(name) in changed and name in self._read.constants
        }
        self.view.constants = self.view.constants | moved

    def _show(self, snapshot: Any) -> None:
        self._read = snapshot
        saved = self._saved[1] if self._saved and self._saved[1].problem == snapshot else None
        if self.view is not None and self.view.kind == snapshot.kind:
            self.view.load(snapshot, saved)
        else:
            if self.view is not None:
                self.view.close()
            query, self._query = self._query, {}
            self.view = view_class(KIND_VIEWS[snapshot.kind])(snapshot, query, saved)
            self.view.param.watch(lambda _: self._relink(), "link")
            self._controls.cells, self._main.cells = [self.view.sidebar], [self.view.main]
        self._relink()

    def _relink(self) -> None:
        self.link = ({"example": self._example} if self._example else {}) | self.view.link

    def _say(
        self, fault: str = "", line: int | None = None, warnings: tuple[str, ...] = ()
    ) -> None:
        names = [*self.uploads, *(self._saved or ())[:1]]
        held = f" Uploaded: {', '.join(names)}." * bool(names)
        lost = (
            f"Missing since the page was reloaded: {', '.join(self._missing)}. The browser could "
            "not keep so much, so upload it again."
        )
        self.message.object = notice(
            "fault", " ".join([*[lost] * bool(self._missing), *warnings])
        ) + (notice("fault", fault) or notice("note", _HINT + held))
        self._draft.held = names + self._missing
        marker = {"row": (line or 1) - 1, "column": 0, "text": "See below.", "type": "error"}
        self.editor.annotations = [marker] if line else []


def _problem_in(text: str, uploads: Mapping[str, bytes]) -> Any:
    """The problem, or the error. What may take long is read in a process that can be ended."""
    named = {name: data for name, data in uploads.items() if name in text}
    packed = any(data.startswith(b"PK") or name.endswith(".vtu") for name, data in named.items())
    read = partial(files.read_text, text, Files(uploads=uploads))
    try:
        if packed or len(text) + sum(map(len, named.values())) > _QUICK_BYTES:
            return apart.called(read, MAX_SECONDS)
        return read()
    except ProblemError as error:
        return error
    except TimeoutError:
        return ProblemError(f"Reading took more than {MAX_SECONDS:g} s. Solve it from a script.")


def _known(example: str) -> str:
    return example if example in (_TEMPLATE, *gallery.names()) else ""


def _text_of(example: str) -> str:
    return TEMPLATE if example == _TEMPLATE else files.example_text(example)
