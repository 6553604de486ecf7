"""Tour files: stops as data. The lessons in the views' sidebars are such a file too."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from workbench.dashboards.registry import KIND_VIEWS, SOLVING_VIEWS
from workbench.dashboards.state import gallery
from workbench.dashboards.state.lessons import Lesson
from workbench.dashboards.state.links import CONSTANT
from workbench.errors import ProblemError, shown
from workbench.model import fields, files, limits
from workbench.model.data.sources import decoded, read_bytes
from workbench.model.data.toml_reading import line_of, read_toml

BUILT_IN = Path(__file__).parents[1] / "tours"
_FORMAT, _MOST_STOPS = 1, 200
_WORDS = "title", "text", "formula", "question", "answer"
_KEYS = (*_WORDS, "example", "problem", "view", "plots", "controls", "start", "reveal")


@dataclass(frozen=True)
class Tour:
    title: str
    stops: tuple[Lesson, ...]


def read_tour(path: str | os.PathLike, check: Callable[[Lesson], None] = lambda _: None) -> Tour:
    """`check` may refuse a stop. Problem files are found beside the tour's file."""
    data, text, stops = read_bytes(path, limits.FILE_BYTES), "", list[Lesson]()
    try:
        document, text = read_toml(decoded(data))
        title, entries = _heading(document)
        for number, entry in enumerate(entries, 1):
            try:
                stops.append(_stop(entry, Path(path).parent))
                check(stops[-1])
            except ProblemError as error:
                place = f"stops[{number}].{error.place}".rstrip(".")
                raise ProblemError(error.cause, place) from None
    except ProblemError as error:
        error.file, error.line = os.fspath(path), error.line or line_of(error.place, text)
        raise
    return Tour(title, tuple(stops))


def lessons_of(view: str) -> tuple[Lesson, ...]:
    return tuple(lesson for lesson in _lessons().stops if lesson.view == view)


@cache
def _lessons() -> Tour:
    return read_tour(BUILT_IN / "lessons.toml")


def _heading(document: Mapping[str, Any]) -> tuple[str, list[Any]]:
    fields.section(document, "", ("format", "title", "stops"))
    if (version := document.get("format", _FORMAT)) != _FORMAT:
        raise ProblemError(f"This release reads format {_FORMAT}, not {shown(version)}.", "format")
    entries = document.get("stops")
    if not (isinstance(entries, list) and entries):
        raise ProblemError("A tour needs stops, each under the heading [[stops]].", "stops")
    fields.at_most(len(entries), _MOST_STOPS, "stops", "stops")
    return fields.text(document.get("title"), "title"), entries


def _stop(value: Any, folder: Path) -> Lesson:
    entry = fields.section(value, "", _KEYS)
    words = {key: " ".join(fields.text(entry.get(key), key).split()) for key in _WORDS}
    if not words["title"]:
        raise ProblemError("A stop needs a title.", "title")
    state, problem, kind = _state(entry.get("start"), "start"), None, "ode"
    if "problem" in entry:
        if "example" in entry:
            raise ProblemError("Give a problem file or an example, not both.", "example")
        try:
            problem = files.load(folder / fields.path(entry["problem"], "")).snapshot()
        except ProblemError as error:
            raise ProblemError(str(error), "problem") from None
        kind = problem.kind
    elif "example" in entry:
        state["example"] = fields.choice(entry["example"], "example", gallery.names())
        kind = "ode" if state["example"] in gallery.names("ode") else "elliptic"
    return Lesson(
        title=words.pop("title"),
        state=state,
        invites=_names(entry.get("controls"), "controls"),
        focus=_names(entry.get("plots"), "plots"),
        view=fields.choice(entry.get("view", KIND_VIEWS[kind]), "view", SOLVING_VIEWS),
        problem=problem,
        revealed=_state(entry.get("reveal"), "reveal"),
        **words,
    )


def _state(value: Any, place: str) -> dict[str, Any]:
    """From the keys of a link. TOML reads c.alpha as the key alpha of a table c."""
    state = dict(fields.section(value, place))
    constants = dict(fields.section(state.pop(CONSTANT[:-1], None), f"{place}.c"))
    for key in [key for key in state if key.startswith(CONSTANT)]:
        constants[key.removeprefix(CONSTANT)] = state.pop(key)
    if "constants" in state:
        raise ProblemError("A constant is set as in c.alpha = 0.1.", f"{place}.constants")
    return state | ({"constants": constants} if constants else {})


def _names(value: Any, place: str) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [] if value is None else [value]
    return tuple(dict.fromkeys(fields.text(name, place) for name in names))
