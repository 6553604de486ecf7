"""The example problems as the views use them. Snapshots are immutable, so tabs share them."""

from __future__ import annotations

import tomllib
from functools import cache
from typing import Any

from workbench.model import files


@cache
def titles(kind: str | None = None) -> dict[str, str]:
    """The name of each example of a kind, by its title."""
    documents = {name: tomllib.loads(files.example_text(name)) for name in files.examples()}
    chosen = {d["title"]: name for name, d in documents.items() if kind in (None, d["kind"])}
    return dict(sorted(chosen.items()))


@cache
def snapshot(name: str) -> Any:
    return files.example(name).snapshot()
