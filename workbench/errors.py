"""The one error for bad input."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class ProblemError(ValueError):
    """Bad input: the `cause`, the `place` (a key such as "states.x.min") and the file's `line`."""

    def __init__(self, cause: str, place: str = "", line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.place, self.line = cause, place, line
        self.file = ""

    def __str__(self) -> str:
        parts = [self.file, f"line {self.line}" if self.line else "", self.place]
        where = ", ".join(filter(None, parts))
        return f"{where}: {self.cause}" if where else self.cause


class at:
    """Give this place to any error raised inside that has none."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ProblemError):
            error.place = error.place or self._place


def shown(value: object, width: int = 60) -> str:
    """A user's value as a message quotes it."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    text = repr(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that names the closest known word, after a space; empty if none is close."""
    by_lower = {name.lower(): name for name in sorted(known)}
    close = difflib.get_close_matches(str(word)[:100].lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
