"""The panel that recomputes the tables of Kunisch and Lu."""

from __future__ import annotations

import asyncio
from html import escape
from typing import Any

import panel as pn

from workbench.dashboards.parts.style import column, heading, markup, row
from workbench.dashboards.parts.widgets import widget
from workbench.display import table_html
from workbench.studies.elliptic_tables import TABLES, Table


class TablesPanel(pn.viewable.Viewer):
    """A button for each table. Rows appear as they are computed."""

    def __init__(self) -> None:
        super().__init__()
        self._buttons = [
            widget(pn.widgets.Button, label=name, on_click=self._compute) for name in TABLES
        ]
        self._table = markup()

    async def _compute(self, event: Any) -> None:
        for button in self._buttons:
            button.disabled = True
        try:
            tables = TABLES[event.obj.label]()
            while table := await asyncio.to_thread(next, tables, None):
                self._table.object = _html(table)
        finally:
            for button in self._buttons:
                button.disabled = False

    def __panel__(self) -> Any:
        buttons = row(*self._buttons)
        return column(heading("Recompute the tables of Kunisch and Lu"), buttons, self._table)


def _html(table: Table) -> str:
    body = table_html(table.header, table.rows)
    progress = f' <progress value="{table.done}" aria-label="Rows computed"></progress>'
    title = escape(table.title) + progress * (table.done < 1)
    return f"<h3>{title}</h3>{body}<p>{escape(table.note)}</p>"
