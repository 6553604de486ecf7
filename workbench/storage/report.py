"""Reports: single HTML files that hold their scripts, and so open offline."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import Any

import holoviews as hv
from bokeh.embed import file_html
from bokeh.models import Div
from bokeh.resources import INLINE

from workbench.display import as_html, figures

_TEMPLATE = """
{% block preamble %}<link rel="icon" href="data:,">{% endblock %}
{% block postamble %}
<style>
  html, body { height: auto; }
  body { font: 15px/1.5 system-ui, sans-serif; color: #222; }
  main { max-width: 1100px; margin: 0 auto; padding: 1em 2em 3em; }
  h2 { margin-top: 1.5em; border-bottom: 1px solid #ddd; }
  table { border-collapse: collapse; }
  th, td { padding: 0.1em 1.5em 0.1em 0; text-align: left; vertical-align: top; }
  pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; }
  section { overflow-x: auto; }
</style>
{% endblock %}
{% block contents %}
<main>
  {{ heading | safe }}
  <h2>Result</h2><section>{{ result | safe }}</section>
  <h2>Plots</h2><section>{{ embed(roots[1]) }}</section>
  <h2>Problem</h2><section>{{ embed(roots[0]) }}</section>
  <h2>Solver settings</h2>{{ settings | safe }}
  <h2>Problem file</h2><pre>{{ source | safe }}</pre>
</main>
{% endblock %}
"""


def solution_page(solution: Any) -> str:
    result = as_html("", figures(solution))
    return page(solution.problem, solution.settings, result, solution.plot())


def page(problem: Any, settings: Mapping[str, Any], result: str, plot: Any) -> str:
    """A report on a problem. `result` is HTML, and `plot` a HoloViews object."""
    title = problem.title or "Optimal control problem"
    parts = {
        "heading": f"<h1>{escape(title)}</h1><p>{escape(problem.description)}</p>",
        "result": result,
        "settings": as_html("", {name: str(value) for name, value in settings.items()}),
        "source": escape(problem.to_toml()),
    }
    statement = Div(text=f"$${problem.latex()}$$")
    figure = hv.render(plot, backend="bokeh")
    return file_html(
        [statement, figure], INLINE, title, template=_TEMPLATE, template_variables=parts
    )
