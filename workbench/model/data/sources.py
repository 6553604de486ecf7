"""Bytes in and out: the files that a problem names, text encodings, and atomic writes."""

from __future__ import annotations

import codecs
import itertools
import os
import re
import secrets
import stat
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from workbench.errors import ProblemError, shown, suggestion
from workbench.model import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Signs that Windows-1252 is the wrong guess: bytes it lacks, whole words of accents, or UTF-8.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{3}|[\xc2\xc3\xce\xcf\xe2][\x80-\xbf]"
)


@dataclass(frozen=True)
class Files:
    """Where a problem's tables and meshes come from. Without a `folder`, no path is opened."""

    folder: str | os.PathLike | None = None
    uploads: Mapping[str, bytes] = field(default_factory=dict)
    saved: bool = False  # they belong to a saved run, which must open even if its mesh is faulty
    # What has been parsed, since several tables or measurements often share one file.
    sheets: dict = field(default_factory=dict, init=False, compare=False, repr=False)

    def read(self, name: str) -> bytes:
        if name in self.uploads:
            check_size(len(self.uploads[name]), limits.DATA_BYTES)
            return self.uploads[name]
        if self.folder is None:
            raise ProblemError(
                f"No file named {shown(name)} was uploaded, and files on the server cannot be "
                f"read.{suggestion(name, self.uploads)}"
            )
        return read_bytes(Path(self.folder, name.replace("\\", "/")), limits.DATA_BYTES)


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ProblemError(f"The file is larger than the limit of {limit / 1e6:g} MB.")


def read_bytes(path: str | os.PathLike, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(2**16)  # asking for the limit at once would allocate it
            if len(data) == 2**16:
                data += file.read(limit)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(f"Cannot read {shown(os.fspath(path), 200)}: {reason}.") from None
    check_size(len(data), limit)
    return data


def decoded(data: bytes, words_matter: bool = True) -> str:
    """Text with plain line ends, from Unicode in any form or from the Western Windows code page.

    Where only the numbers matter, text in another code page is garbled instead of refused.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        foreign = encoding or (words_matter and _NOT_WESTERN.search(data))
        text = "\0" if foreign else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ProblemError("The file is not text in a known encoding. Save it as UTF-8.")
    return plain_lines(text)


def plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: str | os.PathLike, data: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole. It keeps its mode."""
    target = Path(os.path.realpath(path))
    draft, kept = target.parent / f".{secrets.token_hex(8)}.part", ""
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):  # there is no old file, or the disk knows no modes
                os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        try:
            os.replace(draft, target)
        except PermissionError:  # on Windows, a file that is open in Excel cannot be replaced
            names = (target.with_stem(f"{target.stem} ({count})") for count in itertools.count(1))
            os.rename(draft, spare := next(name for name in names if not name.exists()))
            kept = f"The file is locked, so the result is kept as {str(spare)!r}. "
            raise
    except OSError as error:
        raise type(error)(error.errno, f"{kept}{error.strerror}", os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
