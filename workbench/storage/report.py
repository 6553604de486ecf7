"""Reports: single HTML files that hold their scripts, and so open offline."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import Any

import holoviews as hv
from bokeh.embed import components
from bokeh.models.widgets.markups import Div
from bokeh.resources import Resources

from workbench.display import as_html, figures, rounded, table_html
from workbench.model import limits

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; }
main { max-width: 1100px; margin: 0 auto; padding: 1em 2em 3em; }
h2 { margin-top: 1.5em; border-bottom: 1px solid #ddd; }
table { border-collapse: collapse; }
th, td { padding: 0.1em 1.5em 0.1em 0; text-align: left; vertical-align: top; }
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; }
section { overflow-x: auto; }
"""
# Only the scripts themselves are taken: Bokeh's own page would also link to every extension
# that happens to be imported.
_BOKEH = Resources(
    mode="inline", components=["bokeh", "bokeh-gl", "bokeh-widgets", "bokeh-mathjax"]
)


def solution_page(solution: Any) -> str:
    result = as_html("", figures(solution))
    return page(solution.problem, solution.settings, result, solution.plot(), _checks(solution))


def _checks(solution: Any) -> dict[str, str]:
    """Sections on how far a success can be trusted, and on what it depends."""
    if not solution.success:
        return {}
    sections = {}
    if solution.problem.kind == "ode":
        from workbench.plots.ode.evidence import report_sections

        sections = report_sections(solution)
    values = solution.problem.constants
    if values and (solution.problem.kind == "ode" or len(values) <= limits.FIELD_DERIVATIVES):
        try:
            slopes = solution.sensitivities().objective
        except ValueError as error:  # not every optimum has them
            return sections | {"Sensitivities": f"<p>{escape(str(error))}</p>"}
        rows = [(name, rounded(values[name], 7), rounded(slopes[name], 5)) for name in slopes]
        sections["Sensitivities"] = table_html(("constant c", "value", "dJ/dc"), rows)
    return sections


def page(
    problem: Any,
    settings: Mapping[str, Any],
    result: str,
    plot: Any,
    checks: Mapping[str, str] | None = None,
) -> str:
    """A report on a problem. `result` and `checks` are HTML, and `plot` a HoloViews object."""
    title = escape(problem.title or "Optimal control problem")
    models = [Div(text=f"$${problem.latex()}$$"), hv.render(plot, backend="bokeh")]
    drawing, (statement, figure) = components(models)
    sections = {
        "Result": result,
        "Plots": figure,
        **(checks or {}),
        "Problem": statement,
        "Solver settings": as_html("", {name: str(value) for name, value in settings.items()}),
        "Problem file": f"<pre>{escape(problem.to_toml())}</pre>",
    }
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<title>{title}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>',
        f"</head><body><main><h1>{title}</h1><p>{escape(problem.description)}</p>",
        *(f"<h2>{heading}</h2><section>{body}</section>" for heading, body in sections.items()),
        "</main>",
        *(f"<script>{script}</script>" for script in _BOKEH.js_raw),
        f"{drawing}</body></html>",
    ]
    return "\n".join(lines)
