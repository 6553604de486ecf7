"""The look of the dashboard: style sheets, and the layouts that every view uses."""

from __future__ import annotations

from html import escape
from typing import Any

import panel as pn

from workbench.plots.drawing import INK, PALETTE

FONT = "Helvetica, Arial, sans-serif"
_ACCENT, _FAULT = PALETTE[0], "#a8430a"

_TEXT = f"""
:host {{ font: 13px/1.35 {FONT}; color: {INK}; min-width: 0; overflow-wrap: anywhere; }}
:host > div {{ width: 100%; }}
nav {{ display: flex; flex-wrap: wrap; align-items: center; background: #12283a; padding: 0 16px; }}
nav b {{ color: white; font-size: 16px; margin-right: 28px; padding: 9px 0; }}
nav a {{ color: #c9d6e2; padding: 10px 14px 8px; font-size: 14px; text-decoration: none;
  border-bottom: 3px solid transparent; }}
nav a:hover, nav a[aria-current] {{ color: white; border-color: {PALETTE[5]}; }}
h1 {{ font-size: 18px; margin: 0; }}
h2 {{ font-size: 11px; margin: 9px 0 2px; letter-spacing: .07em; color: #52606d;
  text-transform: uppercase; }}
h3 {{ font-size: 13.5px; margin: 0 10px 0 0; display: inline; }}
p {{ margin: 4px 0; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ text-align: left; padding: 1px 14px 1px 0; border-bottom: 1px solid #e4e9ee; }}
.note {{ color: #52606d; font-size: 12px; line-height: 1.25; }}
.head {{ min-height: 35px; line-height: 16px; align-content: end; }}
.key {{ font-size: 12px; margin-right: 9px; display: inline-block; }}
.key i {{ display: inline-block; margin-right: 4px; vertical-align: middle; }}
.status {{ min-height: 36px; padding-top: 1px;
  box-sizing: border-box; font-variant-numeric: tabular-nums; }}
.badge {{ color: white; background: #52606d; border-radius: 9px; padding: 1px 9px;
  margin-right: 6px; font-weight: 600; }}
.badge.good {{ background: #00775a; }}
.badge.bad {{ background: {_FAULT}; }}
.lesson, .fault {{ border-left: 3px solid {_ACCENT}; background: #e8f2f9; padding: 5px 8px; }}
.fault {{ border-color: {_FAULT}; background: #fdf0e7; }}
"""
WIDGET = f"""
:host {{ font: 12.5px {FONT}; }}
.bk-btn, .bk-input {{ font: 12.5px {FONT}; }}
.bk-btn {{ padding: 5px 3px !important; background: white !important;
  border: 1px solid #c3ccd5 !important; box-shadow: none !important; }}
.bk-btn a {{ padding: 0 !important; }}
.bk-btn:hover {{ border-color: {_ACCENT} !important; }}
.bk-btn.bk-active {{ background: {_ACCENT} !important; color: white !important; }}
.bk-slider-title, label {{ white-space: normal; }}
.bk-input-group {{ white-space: normal; }}
.noUi-connect {{ background: {_ACCENT} !important; }}
.noUi-handle:focus, .bk-btn:focus-visible {{ outline: 2px solid {_ACCENT}; }}
"""
# Panel shows KaTeX's MathML, in which Chromium centres every column of a table.
MATH = """
:host { overflow-x: auto; font-size: 17px; }
math { width: fit-content; margin: 6px 0; font-family: math, "Times New Roman", serif; }
mtd { text-align: left; text-align: -webkit-left; }
"""
_FRAME = """
:host { align-items: stretch; }
@media (max-width: 760px) { :host { flex-direction: %s !important; } }
"""
_SIDEBAR = """
:host { flex: 0 0 %s !important; min-width: 0; background: #f4f6f8; align-self: stretch !important;
  height: auto !important; padding: 2px 14px 14px;
  box-sizing: border-box; border-right: 1px solid #dde3e9; }
@media (max-width: 760px) { :host { flex: none !important; } }
"""
_MAIN = ":host { flex: 1 1 auto !important; min-width: 0; padding: 8px 14px; }"
_BAR = """
:host { gap: 0 6px; flex-wrap: wrap; }
:host > * { flex: 1 1 340px !important; }
"""
# At most three or four columns, and fewer where they would be too narrow to read.
_GRID = """
:host { display: grid !important; gap: 6px 14px; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(max(%dpx, %d%%), 1fr)); }
"""


class _Markup(pn.pane.HTML):
    def _update(self, ref: str, model: Any) -> None:
        """Only the text has changed. Panel would work out every property again, which is slow."""
        model.text = escape(self.object)


def markup(html: str = "", **options: Any) -> pn.pane.HTML:
    """A pane of HTML. It runs scripts, so escape whatever a user wrote."""
    defaults = {"margin": 0, "sizing_mode": "stretch_width", "disable_math": True}
    return _Markup(html, stylesheets=[_TEXT], **defaults | options)


def heading(text: str) -> pn.pane.HTML:
    return markup(f"<h2>{text}</h2>")


def column(*items: Any, **options: Any) -> pn.Column:
    return pn.Column(*items, sizing_mode="stretch_width", **options)


def row(*items: Any) -> pn.Row:
    return pn.Row(*items, sizing_mode="stretch_width", styles={"gap": "6px"})


def bar(*items: Any) -> pn.Row:
    """A row whose items get a line each in a narrow window."""
    return pn.Row(*items, sizing_mode="stretch_width", stylesheets=[_BAR])


def grid(*cells: Any) -> pn.Column:
    return column(*cells, stylesheets=[_GRID % ((270, 30) if len(cells) <= 6 else (270, 23))])


def wide(cell: Any) -> pn.Column:
    """A cell of a grid that takes all columns but one."""
    return column(cell, styles={"grid-column": "1 / -2"})


def frame(sidebar: Any, main: Any, width: str = "280px", lead: bool = False) -> pn.Row:
    """Controls beside the plots. In a narrow window they follow the plots, unless they `lead`."""
    return pn.Row(
        column(sidebar, stylesheets=[_SIDEBAR % width]),
        column(main, stylesheets=[_MAIN]),
        sizing_mode="stretch_width",
        stylesheets=[_FRAME % ("column" if lead else "column-reverse")],
    )
