"""The editor view: a problem file's text beside the live view of that problem."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import Any

import panel as pn
import param

from workbench.dashboards import gallery
from workbench.dashboards.controls import download, widget
from workbench.dashboards.registry import KIND_VIEWS, view_class
from workbench.dashboards.style import column, frame, markup, row
from workbench.dashboards.text_box import text_box
from workbench.errors import ProblemError, shown
from workbench.model import files, limits
from workbench.model.problem import Problem
from workbench.model.sources import check_size, decoded
from workbench.storage.archive import load_solution

# Base64 adds a third, and Bokeh closes a connection whose message exceeds 20 MB.
UPLOAD_BYTES = 14_000_000
_HELD_BYTES = 3 * limits.DATA_BYTES  # of all the data files of one tab
_OPENING = "vanderpol_control"


class EditorView(pn.viewable.Viewer):
    """A mistake is shown under the text, and the text and the last good result stay."""

    link: Any = param.Dict({}, doc="The state, as the query of a URL.")

    def __init__(self, problem: Any = None, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        name = (query or {}).get("example", "")
        name = name if name in gallery.titles().values() else _OPENING
        snapshot = gallery.snapshot(name) if problem is None else problem.snapshot()
        self.uploads: dict[str, bytes] = snapshot.attachments()
        self.view: Any = None
        self._read: Any = None  # the problem that the text last gave
        self._text = files.example_text(name) if problem is None else snapshot.to_toml()
        self._build(name if problem is None else "")
        self._show(snapshot)
        if isinstance(problem, Problem):
            constants = [problem.parameter_name(constant) for constant in problem.constants]
            problem.param.watch(lambda *events: self._follow(problem, events), constants)

    def __panel__(self) -> pn.Row:
        return self._layout

    def upload(self, filename: str, data: bytes) -> None:
        """Take a problem file, a saved run, or a table or mesh that the text names."""
        try:
            check_size(len(data), UPLOAD_BYTES)
            if filename.lower().endswith(".toml"):
                check_size(len(data), limits.FILE_BYTES)
                self.editor.value = decoded(data)
            elif filename.lower().endswith(".npz"):
                self._reopen(load_solution(data))
            else:
                uploads = self.uploads | {filename: data}
                if sum(map(len, uploads.values())) > _HELD_BYTES:
                    raise ProblemError(f"A tab holds {_HELD_BYTES / 1e6:g} MB of uploads at most.")
                self.uploads = uploads
                self._parse()
        except ProblemError as error:
            self._say(f"{shown(filename)}: {error}")

    def _build(self, example: str) -> None:
        self.editor, box = text_box(self._text, served=bool(example))
        self.editor.param.watch(self._edited, "value")
        self.message = markup(min_height=46)
        options = {"": ""} | gallery.titles()
        chooser = widget(pn.widgets.Select, label="Start from", options=options, value=example)
        chooser.param.watch(self._choose, "value")
        picker = widget(
            pn.widgets.FileInput, label="Upload a problem (.toml), a run (.npz), a table or a mesh"
        )
        picker.param.watch(lambda _: self._picked(picker), "value")
        save = download("Download the problem", "problem.toml", lambda: self.editor.value.encode())
        self._controls, self._main = column(), column()
        sidebar = column(chooser, box, self.message, picker, row(save), self._controls)
        self._layout = frame(sidebar, self._main, width="max(360px, 29%)", lead=True)
        self._say()

    def _picked(self, picker: pn.widgets.FileInput) -> None:
        if picker.value is not None:
            self.upload(str(picker.filename), picker.value)
            picker.clear()  # so that the same file can be sent again after a change

    def _choose(self, event: Any) -> None:
        if event.new:
            self.editor.value = files.example_text(event.new)
            self.link = {"example": event.new}

    def _edited(self, event: Any) -> None:
        if event.new != self._text:
            self._text = event.new
            self._parse()

    def _parse(self) -> None:
        try:
            snapshot = files.loads(self._text, self.uploads).snapshot()
        except ProblemError as error:
            self._say(str(error), error.line)
            return
        self._say()
        if snapshot != self._read:  # a new comment or blank line changes nothing
            self._show(snapshot)

    def _reopen(self, solution: Any) -> None:
        self.uploads |= solution.problem.attachments()
        self._text = solution.problem.to_toml()
        self.editor.value = self._text
        self._say()
        self._show(solution.problem, solution)

    def _follow(self, problem: Any, events: tuple[Any, ...]) -> None:
        """Move the sliders of constants that were set from outside. The text stays as typed."""
        changed = {event.name for event in events}
        moved = {
            name: value
            for name, value in problem.constants.items()
            if problem.parameter_name(name) in changed and name in self._read.constants
        }
        self.view.constants = self.view.constants | moved

    def _show(self, snapshot: Any, solution: Any = None) -> None:
        self._read = snapshot
        fresh = self.view is None or self.view.kind != snapshot.kind
        if fresh:
            if self.view is not None:
                self.view.runner.cancel()
            self.view = view_class(KIND_VIEWS[snapshot.kind])(problem=snapshot)
            self._controls.objects, self._main.objects = [self.view.sidebar], [self.view.main]
        if solution is not None or not fresh:
            self.view.load(snapshot, solution)

    def _say(self, fault: str = "", line: int | None = None) -> None:
        held = f" Uploaded: {', '.join(self.uploads)}." if self.uploads else ""
        note = (
            f"Every change is solved at once. A slider overrides the text until you edit it.{held}"
        )
        self.message.object = (
            f'<div class="fault" role="alert">{escape(fault)}</div>'
            if fault
            else f'<div class="note">{escape(note)}</div>'
        )
        marker = {"row": (line or 1) - 1, "column": 0, "text": "See below.", "type": "error"}
        self.editor.annotations = [marker] if line else []
