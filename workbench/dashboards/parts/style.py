"""The look of the dashboard: its scripts and style sheets, and the layouts that every view uses."""

from __future__ import annotations

from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import panel as pn
import param
from panel.custom import Child, Children, JSComponent

FONT = "Helvetica, Arial, sans-serif"
# Panel's own buttons and menus, made to match the controls in text.css.
WIDGET = f"""
:host, .bk-btn, .bk-input {{ font: 12.5px {FONT}; }}
.bk-btn {{ padding: 5px 3px !important; background: white !important;
  border: 1px solid #c3ccd5 !important; box-shadow: none !important; }}
.bk-btn a {{ padding: 0 !important; }}
.bk-btn:hover {{ border-color: #0072B2 !important; }}
.bk-btn:focus-visible {{ outline: 2px solid #0072B2; }}
"""
# The controls stay in view as the plots scroll: beside them, or on a phone in a sheet below.
_FRAME = "@media (max-width: 760px) { :host { flex-direction: column !important; } }"
_SIDEBAR = """
:host { flex: 0 0 %s !important; min-width: 0; position: sticky; top: 0; order: -1;
  height: 100vh !important; overflow-y: auto; padding: 4px 14px 44px; box-sizing: border-box;
  background: #f4f6f8; border-right: 1px solid #dde3e9; }
@media (max-width: 760px) { :host { flex: none !important; order: 1; top: auto; bottom: 0;
  height: 42dvh !important; z-index: 10; box-shadow: 0 -2px 8px #0004; padding-bottom: 14px; } }
"""
_MAIN = """
:host { flex: 1 1 auto !important; min-width: 0; padding: 6px 12px; box-sizing: border-box; }
"""
_BAR = """
:host { gap: 0 12px; flex-wrap: wrap; align-items: center; }
:host > * { flex: 1 1 300px !important; }
"""
_GRID = """
:host > div { width: 100%%; }
.cells { display: grid; gap: 0 14px; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(%dpx, 100%%), 1fr)); }
"""


@cache
def asset(name: str) -> str:
    return (Path(__file__).parents[1] / "browser" / name).read_text(encoding="utf-8")


def script(function: str, *files: str) -> str:
    """A component's module, in which a function of these files renders it."""
    sources = [asset(name) for name in ("common.js", *files)]
    render = f"export const render = context => (catchUp(context), {function}(context))\n"
    return "\n".join([*sources, render])


class Component(JSComponent):
    """A part that a script of `browser/` renders."""

    in_notebook: Any = param.Boolean()

    def __init__(self, **params: Any) -> None:
        served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
        defaults = {"sizing_mode": "stretch_width", "margin": 0, "in_notebook": not served}
        super().__init__(**defaults | params)

    def _handle_shown(self, _: Any) -> None:
        own = self.param.objects(instance=False).keys() - Component.param.objects(instance=False)
        plain = (name for name in own if not isinstance(self.param[name], Child | Children))
        self._send_msg({name: getattr(self, name) for name in plain})

    def _update_properties(self, *events: Any, doc: Any) -> dict[str, Any]:
        """Panel would first work out its theme's style sheets again, which is slow."""
        return self._process_param_change({event.name: event.new for event in events})


class _Markup(pn.pane.HTML):
    def _update(self, ref: str, model: Any) -> None:
        """Only the text has changed. Panel would work out every property again, which is slow."""
        model.text = escape(self.object)


def markup(html: str = "", **options: Any) -> pn.pane.HTML:
    """A pane of HTML. It runs scripts, so escape whatever a user wrote."""
    defaults = {"margin": 0, "sizing_mode": "stretch_width", "disable_math": True}
    return _Markup(html, stylesheets=[asset("text.css")], **defaults | options)


def notice(kind: str, text: str) -> str:
    """Text as HTML, in a "note", "lesson" or "fault" box. Nothing for no text."""
    role = ' role="alert"' * (kind == "fault")
    return f'<div class="{kind}"{role}>{escape(text)}</div>' if text else ""


def heading(text: str) -> pn.pane.HTML:
    return markup(f"<h2>{text}</h2>")


def column(*items: Any, **options: Any) -> pn.Column:
    return pn.Column(*items, sizing_mode="stretch_width", **options)


def row(*items: Any) -> pn.Row:
    return pn.Row(*items, sizing_mode="stretch_width", styles={"gap": "6px"})


def bar(*items: Any) -> pn.Row:
    """A row whose items get a line each in a narrow window."""
    return pn.Row(*items, sizing_mode="stretch_width", stylesheets=[_BAR])


class Grid(Component):
    """Cells that may be replaced at any time.

    Panel's layouts show a cell twice if they are changed while they still build the last change.
    """

    cells: Any = Children()

    _esm = script("grid", "grid.js")

    def __init__(self, *cells: Any, least_width: int = 10_000) -> None:
        """By default there is one column."""
        style = _GRID % least_width
        super().__init__(cells=list(cells), stylesheets=[style])


def frame(sidebar: Any, main: Any, width: str = "290px") -> pn.Row:
    """Controls and plots."""
    return pn.Row(
        column(sidebar, stylesheets=[_SIDEBAR % width]),
        column(main, stylesheets=[_MAIN]),
        sizing_mode="stretch_width",
        stylesheets=[_FRAME],
    )
