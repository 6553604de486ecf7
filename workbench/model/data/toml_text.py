"""Writes documents in the layout of problem files: one entry to a line."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

_WIDTH = 100
_NESTED = ("phases", "measurements")  # each of their entries is a section


def toml_text(document: Mapping[str, Any]) -> str:
    """Top-level tables become sections, and the tables inside them stay inline."""
    lines, sections = [], []
    for name, section in document.items():
        if name in _NESTED:
            sections += [(f"{name}.{_key(key)}", entry) for key, entry in section.items()]
        elif isinstance(section, Mapping):
            sections.append((_key(name), section))
        elif isinstance(section, list) and section and isinstance(section[0], Mapping):
            sections += [(f"[{_key(name)}]", entry) for entry in section]
        else:
            lines.append(_entry(name, section))
    for heading, section in sections:
        lines += ["", f"[{heading}]", *(_entry(key, value) for key, value in section.items())]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}"
    if len(line) > _WIDTH and isinstance(value, list | tuple):
        return "\n".join([f"{_key(key)} = [", *(f"    {_value(item)}," for item in value), "]"])
    return line


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        entries = ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's strings, numbers and booleans are TOML's, but for one control character.
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
