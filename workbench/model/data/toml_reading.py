"""Reads TOML as people type it, and finds the line that holds a key."""

from __future__ import annotations

import re
import tomllib
from collections import Counter
from typing import Any

from workbench.errors import ProblemError, shown
from workbench.model.formulas.syntax import cleaned

# An open string runs to the end, so that no text is scanned twice.
_LONG_STRING = r'"{3}(?:\\.?|[^\\])*?(?:"{3,5}|\Z)' + r"|'{3}.*?(?:'{3,5}|\Z)"
_SHORT_STRING = r'"(?:\\[^\n]|[^"\\\n])*+"' + r"|'[^'\n]*'"
_STRING = f"{_LONG_STRING}|{_SHORT_STRING}"
_DOUBLE, _SINGLE = '"“”„‟″«»', "'‘’‚"
_TYPED = re.compile(
    rf"#[^\n]*|{_LONG_STRING}|(?:{_SHORT_STRING})(?!\w)"
    rf"|(?P<quoted>[{_DOUBLE}][^{_DOUBLE}\\\n]*[{_DOUBLE}]|[{_SINGLE}][^{_SINGLE}\n]*[{_SINGLE}])"
    r"|[\"'][^\n]*|(?P<word>[\w\u0300-\u036f]+)|(?P<other>[^\x00-\x7f])",
    re.DOTALL,
)
# tomllib's time and memory grow with the square of a dotted key's length.
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_SHORT_STRING})[ \t]*+){{30}}")
_TOKEN = re.compile(rf"#[^\n]*|{_STRING}|[^\s\[\]{{}}=,.#\"']+|[\n\[\]{{}}=,.]", re.DOTALL)
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")


def read_toml(text: str) -> tuple[dict[str, Any], str]:
    """The document, and the text that it was read from, line for line like the one given."""
    try:
        return _parsed(text), text
    except ProblemError:
        mended = _TYPED.sub(_mended, text)
        return _parsed(mended), mended


def _mended(match: re.Match) -> str:
    """Typographic quotes, minus signs and spaces become plain, and Greek keys get quotes."""
    found = match[0]
    if match["quoted"]:
        return f'"{found[1:-1]}"'
    if match["word"] and not found.isascii():
        return f'"{found}"'
    return (" " if found.isspace() else cleaned(found)) if match["other"] else found


def _parsed(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise ProblemError("A key is nested too deeply.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ProblemError("Lists or tables are nested too deeply.") from None
    except ValueError as error:
        position = _POSITION.search(str(error))
        if position is None:
            raise ProblemError("A number has too many digits.") from None
        lines = text.rstrip("\n").split("\n")
        number = min(int(position[1] or len(lines)), len(lines))
        reason = str(error)[: position.start()]
        raise ProblemError(_explained(reason, lines[number - 1].strip()), line=number) from None


def _explained(reason: str, line: str) -> str:
    key, equals, value = (part.strip() for part in line[:1000].partition("="))
    if reason.startswith(("Cannot overwrite", "Duplicate inline")):
        return f"A name is used twice in one section: {shown(line)}."
    if reason.startswith("Cannot declare"):
        return f"The section {shown(line)} appears twice."
    hint = ""
    if re.search(r"=\s*-?\d+,\d", line):
        hint = " Write decimals with a point, and no thousands separator."
    elif "\\" in value:
        hint = " Write / in paths, or put text with a backslash in single quotes."
    elif key.endswith(("'", "′")):
        hint = " Under [dynamics], the key is the state's name alone."
    elif value.count('"') % 2:
        hint = " A quote is not closed."
    elif value.startswith("{") and "}" not in value:
        hint = " A { ... } must close on the same line."
    elif equals and value and '"' not in value:
        hint = ' Formulas and text go in quotes, as in "2*x", and numbers look like 0.5 or 1e-3.'
    return f"This is not valid TOML ({reason[:100]}): {shown(line)}.{hint}"


def line_of(place: str, text: str) -> int | None:
    """The line of a place such as "constraints.path[2]", or else of what encloses it."""
    lines = _lines(text)
    place = cleaned(place)
    while place and place not in lines:
        place = place[: max(place.rfind("."), place.rfind("["), 0)]
    return lines.get(place)


def _lines(text: str) -> dict[str, int]:
    """The first line of every key and list item of valid TOML."""
    lines: dict[str, int] = {}
    enclosing: list[tuple[str, int]] = []  # open tables and lists; a list with its current item
    line, section, place, in_value, in_header = 1, "", "", False, 0
    items: Counter[str] = Counter()
    for token in _TOKEN.findall(text):
        if token == "\n":
            if not enclosing:
                if in_header == 2:  # [[name]] adds an item to a list
                    items[place] += 1
                    lines[place := f"{place}[{items[place]}]"] = line
                section = place if in_header else section
                place, in_value, in_header = section, False, 0
        elif token == "[" and not in_value:
            place, in_header = "", in_header + 1
        elif token in ("[", "{"):
            lines.setdefault(place, line)
            in_value = token == "["
            enclosing.append((place, int(in_value)))
            place += "[1]" * in_value
        elif token in ("]", "}") and enclosing:
            place, in_value = enclosing.pop()[0], True
        elif token == "," and enclosing:
            owner, item = enclosing.pop()
            enclosing.append((owner, item and item + 1))
            place, in_value = f"{owner}[{item + 1}]" if item else owner, bool(item)
        elif token == "=":
            in_value = True
        elif token[0] not in "#.]":
            if not in_value:
                place = f"{place}.{cleaned(token.strip(chr(34) + chr(39)))}".lstrip(".")
            lines.setdefault(place, line)
        line += token.count("\n")
    return lines
