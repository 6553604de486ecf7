"""The tour: one stop at a time, each with a few plots and controls of another view."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar
from urllib.parse import urlencode

import panel as pn
import param

from workbench.dashboards.parts.style import Component, Grid, asset, column, script
from workbench.dashboards.registry import KIND_VIEWS, view_class
from workbench.dashboards.state import gallery, links
from workbench.dashboards.state.lessons import Lesson
from workbench.dashboards.state.tours import BUILT_IN, Tour, read_tour
from workbench.errors import ProblemError, shown, suggestion
from workbench.model import fields

_MOST_PLOTS, _MOST_CONTROLS = 2, 3
_PAGE = ":host { padding: 0 20px 12px; box-sizing: border-box; }"
_STATUS = "@media (min-width: 761px) { .status { font-size: 1.25vw; } }"
_CONTROLS = """
.cells { grid-template-columns: repeat(auto-fit, minmax(min(200px, 100%), 1fr)) !important;
  align-items: center !important; column-gap: 28px !important; }
@media (min-width: 761px) { .cells { zoom: 1.35; } }
@media (min-width: 1700px) { .cells { zoom: 1.8; } }
"""


class Slide(Component):
    """A stop's words and buttons. The browser sets every word as plain text."""

    content: Any = param.Dict({})
    answered: Any = param.Boolean()
    full_view: Any = param.String(doc="The address of the stop's state in its own view.")

    _esm = script("slide", "tour.js")
    _stylesheets: ClassVar[list[str]] = [asset("text.css"), asset("tour.css")]

    def __init__(self, tour: TourView) -> None:
        super().__init__()
        self._tour = tour

    def _handle_msg(self, data: Any) -> None:
        tour = self._tour
        if data == "answer":
            tour.reveal()
        elif data in ("back", "next"):
            tour.go(tour.number + (1 if data == "next" else -1))
        elif isinstance(data, int):
            tour.go(data)


class TourView(pn.viewable.Viewer):
    link: Any = param.Dict({}, doc="The state, as the query of a URL.")

    def __init__(self, query: Mapping[str, str], tour: Tour | None = None) -> None:
        super().__init__()
        self.tour, self.number = tour or _guided(), 0
        self.view: Any = None
        self.slide, self._stage = Slide(self), Grid()
        self._layout = column(self.slide, self._stage, stylesheets=[_PAGE])
        numbers = {str(number): number for number in range(1, len(self.tour.stops) + 1)}
        self._full = "full" in query
        self.go(numbers.get(query.get("stop", ""), 1), query)

    def __panel__(self) -> Any:
        return self.view if self._full else self._layout

    @property
    def stop(self) -> Lesson:
        return self.tour.stops[self.number - 1]

    def go(self, number: int, query: Mapping[str, str] | None = None) -> None:
        """To a stop, counted from 1. The `query` may have moved its controls."""
        if number == self.number or not 1 <= number <= len(self.tour.stops):
            return
        self.number, query = number, query or {}
        stop, own = self.stop, {key: query[key] for key in query.keys() - {"stop", "full"}}
        self._moved = {key: text for key, text in own.items() if key in stop.invites}
        with pn.io.hold():
            if self.view is not None:
                self.view.close()
            if self._full:
                self.view = view_class(stop.view)(stop.problem, own)
            else:
                self._stage_stop(stop, "answered" in query)
            self._opened = links.keys_of(self.view.state)
            self.view.param.watch(lambda _: self._relink(), "link")
            self._relink()

    def reveal(self) -> None:
        """Show the answer, and move the controls to where it can be seen."""
        with pn.io.hold():
            self.slide.answered = True
            self.view.follow(links.keys_of(self.stop.revealed))
            self._relink()

    def _stage_stop(self, stop: Lesson, answered: bool) -> None:
        query = links.keys_of(stop.state) | self._moved
        self.view = view = view_class(stop.view)(stop.problem, query, only=stop.focus)
        view.board.param.update(leading=False, projected=True)
        view.board.handles = [name for name in view.board.handles if f"c.{name}" in stop.invites]
        view.status.stylesheets = [_STATUS]
        controls = Grid(*map(view.control, stop.invites))
        controls.stylesheets = [*controls.stylesheets, _CONTROLS]
        self._stage.cells = [column(controls, view.board, view.status)]
        words = {key: getattr(stop, key) for key in ("text", "formula", "question", "answer")}
        titles = [own.title for own in self.tour.stops]
        content = {"tour": self.tour.title, "titles": titles, "number": self.number, **words}
        self.slide.param.update(content=content, answered=answered)

    def _relink(self) -> None:
        stop, here = self.stop, {"stop": str(self.number)}
        whole = here | {"full": "1"} | self.view.link
        # Only the tour knows a problem of the teacher's own.
        full = {"view": "tour"} | whole if stop.problem else {"view": stop.view} | self.view.link
        self.slide.full_view = "?" + urlencode(full)
        now = links.keys_of(self.view.state)
        moved = (key for key in stop.invites if now.get(key) != self._opened.get(key))
        own = self._moved | {key: now[key] for key in moved if key in now}
        own |= {"answered": "1"} if self.slide.answered else {}
        self.link = whole if self._full else here | own


def load_tour(path: str | os.PathLike) -> Tour:
    """A tour whose stops name only what their views and problems have."""
    return read_tour(path, _check)


@cache
def _guided() -> Tour:
    return load_tour(BUILT_IN / "guided.toml")


def _check(stop: Lesson) -> None:
    view = view_class(stop.view)
    if not stop.focus:
        raise ProblemError('A stop needs a plot, as in plots = ["controls"].', "plots")
    fields.at_most(len(stop.focus), _MOST_PLOTS, "plots", "plots")
    fields.at_most(len(stop.invites), _MOST_CONTROLS, "controls", "controls")
    if "example" in stop.invites and any(key.startswith(links.CONSTANT) for key in stop.invites):
        raise ProblemError("A constant belongs to one example. Offer one or the other.", "controls")
    example = stop.state.get("example", view.param.example.default)
    if stop.problem and (view.kind != stop.problem.kind or stop.view == "windshear"):
        fitting = KIND_VIEWS[stop.problem.kind]
        raise ProblemError(f"This view cannot show the problem. Use {fitting}.", "view")
    if example not in view.param.example.objects:
        raise ProblemError(f"The view {stop.view} does not offer {shown(example)}.", "example")
    problem = stop.problem or gallery.snapshot(example)
    names = [*view.settings, *view.displays, *["example"] * (stop.problem is None)]
    offered = [links.CONSTANT + name for name, spec in problem.sliders().items() if spec.offered]
    assumed: dict[str, Any] = {name: view.param[name].default for name in names} | {"constants": {}}
    start, revealed = links.keys_of(stop.state), links.keys_of(stop.revealed)
    for place, keys, known in (
        ("controls", stop.invites, [*names, *offered]),
        ("start", start, [*names, *(links.CONSTANT + name for name in problem.constants)]),
        ("reveal", revealed, stop.invites),
    ):
        for key in (key for key in keys if key not in known):
            hint = suggestion(key, known) or f" It can name {', '.join(known) or 'controls only'}."
            raise ProblemError(f"There is no {shown(key)} here.{hint}", place)
    for place, query in ("start", start), ("reveal", start | revealed):
        for key in links.read(view, query, assumed, lambda _: problem)[1]:
            raise ProblemError(f"{shown(query[key])} is no valid value of {key}.", place)
