"""A solution's headline figures as text, HTML and JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

_FORMATS = {"objective": ".10g", "seconds": ".3f", "error_estimate": ".1e"}


def figures(solution: Any) -> dict[str, str]:
    """What a reader wants to know first, formatted. Figures that were not measured are left out."""
    report = solution.report()
    rows = {"status": report.pop("status"), "method": solution.method}
    if report["warnings"]:
        rows["warnings"] = " ".join(report["warnings"])
    elif not report["success"]:
        rows["message"] = report["message"]
    for key, value in report.items():
        if isinstance(value, int | float) and key != "success" and not math.isnan(value):
            rows[key.replace("_", " ")] = format(value, _FORMATS.get(key, ".7g"))
    if report.get("remedies"):
        rows["remedies"] = "; ".join(report["remedies"])
    if solution.problem.kind == "ode":
        rows |= {f"{name} =": f"{value:.10g}" for name, value in solution.last.parameters.items()}
        for name, error in solution.fit.standard_errors.items() if solution.fit else ():
            doubt = f" ± {error:.2g}" if math.isfinite(error) else ", not determined"
            rows[f"{name} ="] = f"{solution.fit.estimates[name]:.7g}{doubt}"
        for name, (start, end) in solution.phases.items():
            rows[f"phase {name}"] = f"from {start:.7g} to {end:.7g}"
    return rows


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def rounded(value: float, digits: int) -> str:
    """A number to so many digits, with an exponent only where it is very large or small."""
    if not math.isfinite(value):
        return "–"
    value = float(f"{value:.{digits}g}")
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return f"{value:.12g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.12g}e{int(exponent)}"


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(sign if sign.isprintable() or sign == "\n" else " " for sign in text)


def as_text(title: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows))
    lines = [title, *(f"  {key:<{width}}  {value}" for key, value in rows.items())]
    return printable("\n".join(filter(None, lines)))


def as_html(title: str, rows: Mapping[str, str]) -> str:
    left = 'style="text-align: left"'
    cells = "".join(
        f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(value)}</td></tr>"
        for key, value in rows.items()
    )
    caption = f"<caption {left}>{escape(title)}</caption>" if title else ""
    return f"<table>{caption}{cells}</table>"


def table_html(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', cells) for cells in rows)}</table>"


def as_json(value: Any) -> str:
    """Strict JSON: null stands for NaN and infinity."""
    return json.dumps(_strict(value), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
