"""The line that says how a solve is going, or how it ended."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def status_html(word: str, text: str, tone: str = "") -> str:
    """A badge and a sentence. The tone is "good", "bad" or none."""
    badge = f'<span class="badge {tone}">{escape(word)}</span>'
    return f'<div class="status" role="status">{badge} {escape(text)}</div>'


def outcome_html(solution: Any) -> str:
    report = solution.report()
    parts = [f"J = {solution.objective:.10g}", f"{solution.iterations} Newton steps"]
    if "intervals" in report:
        parts.append(f"{report['intervals']} intervals")
    error = report.get("error_estimate", math.nan)
    if math.isfinite(error) and "estimated error" not in solution.message:
        parts.append(f"estimated error {error:.1e}")
    parts.append(f"{1000 * solution.seconds:,.0f} ms")
    if not solution.success:
        word = str(solution.status).replace("_", " ")
        return status_html(word, f"{solution.message} Last iterate: {', '.join(parts[:2])}.", "bad")
    advice = solution.message.removeprefix("Solved.")
    return status_html("solved", " · ".join(parts) + (f".{advice}" if advice else ""), "good")


def table_html(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', cells) for cells in rows)}</table>"
