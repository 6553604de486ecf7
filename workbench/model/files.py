"""Problem files, and the gallery of examples."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import fields, limits
from workbench.model.data.sources import Files, check_size, decoded, plain_lines, read_bytes
from workbench.model.data.toml_reading import line_of, read_toml
from workbench.model.snapshot import FORMAT, KINDS, Snapshot, problem_class

_GALLERY = Path(__file__).parent.parent / "examples"


def load(path: str | os.PathLike) -> Any:
    """The problem in a file. Tables and meshes that it names are found beside it."""
    data = read_bytes(path, limits.FILE_BYTES)
    try:
        return read_text(data, Files(folder=Path(path).parent)).to_problem()
    except ProblemError as error:
        error.file = os.fspath(path)
        raise


def loads(text: str | bytes, uploads: Mapping[str, bytes] | None = None) -> Any:
    """The problem in a text. Its tables and meshes must be in `uploads`: no path is opened."""
    return read_text(text, Files(uploads=uploads or {})).to_problem()


def examples() -> list[str]:
    """The names of the gallery's problems."""
    return sorted(path.stem for path in _GALLERY.glob("*.toml"))


def example(name: str) -> Any:
    """A fresh copy of a problem from the gallery."""
    return read_text(example_text(name), Files(folder=_GALLERY)).to_problem()


def example_text(name: str) -> str:
    """The problem file of a gallery problem."""
    if not (
        isinstance(name, str) and name.isidentifier() and f"{name}.toml" in os.listdir(_GALLERY)
    ):
        hint = suggestion(name, examples()) or " `workbench examples` lists them."
        raise ProblemError(f"There is no example {shown(name)}.{hint}")
    return (_GALLERY / f"{name}.toml").read_text(encoding="utf-8")


def read_text(source: str | bytes, files: Files) -> Snapshot:
    check_size(len(source), limits.FILE_BYTES)
    text = plain_lines(source) if isinstance(source, str) else decoded(source)
    document, text = read_toml(text)
    try:
        return read_document(document, files)
    except ProblemError as error:
        error.line = error.line or line_of(error.place, text)
        raise


def read_document(document: Mapping[str, Any], files: Files) -> Snapshot:
    sections = dict(fields.section(document, ""))
    if not sections:
        raise ProblemError("The file holds no problem.")
    _check_format(sections.pop("format", FORMAT))
    guessed = "elliptic" if "target" in sections else "ode"
    kind = fields.choice(sections.pop("kind", guessed), "kind", KINDS)
    return problem_class(kind).read(sections, files)


def _check_format(value: Any) -> None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = 0
    if number > FORMAT:
        raise ProblemError(
            f"The file has format {number:g}, which is newer than this version can read "
            f"(format {FORMAT}). Update the workbench.",
            "format",
        )
    if number != FORMAT or value is True:
        raise ProblemError(f"Expected format = {FORMAT}, not {shown(value)}.", "format")
