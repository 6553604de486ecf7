"""A grid of whatever there is to show: plots and texts, which come and go."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from html import escape
from typing import Any, ClassVar

import param

from workbench.dashboards.parts.charts import drawing, figure_key
from workbench.dashboards.parts.style import asset, script
from workbench.dashboards.parts.supplies import Supplier
from workbench.display import rounded
from workbench.model.formulas.latex import plain_name
from workbench.plots.drawing import Plot
from workbench.plots.numbers import plot_table
from workbench.plots.ticks import LOG_TICKS, TICK_LABEL
from workbench.storage.exports import PICTURES, csv_bytes, csv_text


@dataclass(frozen=True)
class Card:
    """A cell that is no plot. Whatever a user wrote must be escaped in `html`."""

    title: str
    html: str
    latex: str = ""


Cell = Plot | Card

_MOST_TYPESET = 3000  # terms; more would hold up the server and the browser at each drawing


class Board(Supplier):
    """The browser builds the cards, and their Bokeh figures.

    Figures that the server adds to a layout are built in the background, and show twice or not
    at all if the layout changes again meanwhile.
    """

    cells: Any = param.List(doc="Pairs of a key, with which a card lasts, and its content.")
    tick_code: Any = param.Dict({"log_ticks": LOG_TICKS, "label": TICK_LABEL})
    stale: Any = param.Boolean(doc="It no longer belongs to the controls, and is dimmed.")
    leading: Any = param.Boolean(True, doc="These are the plots that the sliders move.")
    handles: Any = param.List(doc="The constants that can be dragged, where they are a limit.")
    projected: Any = param.Boolean(doc="The plots are few and large, and so is their type.")

    _esm = script("board", "board.js", "chart.js", "figure.js", "motion.js")
    _stylesheets: ClassVar[list[str]] = [asset("text.css"), asset("board.css")]

    def __init__(self, dragged: Callable[[str, float], Any] | None = None, **params: Any) -> None:
        super().__init__(**params)
        self._dragged = dragged
        self.plots: dict[str, Plot] = {}  # those on show, by name
        self.cards: dict[str, Card] = {}  # by title
        self._epoch = 0

    def draw(self, cells: Sequence[Cell]) -> None:
        self.plots, self.cards, sent = {}, {}, []
        for cell in cells:
            if isinstance(cell, Card):
                self.cards[cell.title] = cell
                sent.append([cell.title, json.dumps(asdict(cell))])
            elif cell.limits is not None:
                self.plots[cell.name] = cell
                sent.append([figure_key(cell), json.dumps(drawing(cell) | {"epoch": self._epoch})])
        self.cells = sent

    def end_zoom(self) -> None:
        """From the next drawing on."""
        self._epoch += 1

    def _handle_msg(self, data: Any) -> None:
        match data:
            case {"constant": name, "value": int() | float() as value} if name in self.handles:
                if self._dragged is not None:
                    self._dragged(name, float(value))
            case _:
                super()._handle_msg(data)

    def writer(self, request: Mapping[str, Any]) -> Callable[[], bytes] | None:
        plot, suffix = self.plots.get(str(request.get("plot"))), request.get("suffix")
        if plot is None or suffix not in (*PICTURES, ".csv"):
            return None
        match request.get("zoom"):
            case [int() | float(), int() | float(), int() | float(), int() | float()] as ends:
                plot = replace(plot, zoom=((ends[0], ends[1]), (ends[2], ends[3])))
        return partial(_file_of, plot, suffix)


def _file_of(plot: Plot, suffix: str) -> bytes:
    if suffix == ".csv":
        return csv_bytes(csv_text(plot_table(plot)))
    from workbench.plots.paper import picture  # Matplotlib takes half a second to load

    return picture([plot], suffix)


def name_of(cell: Cell) -> str:
    return cell.name if isinstance(cell, Plot) else cell.title


def chosen(cells: Sequence[Cell], names: Sequence[str], complete: bool) -> list[Cell]:
    """The cells with these names. Unless the run is `complete`, a missing one may yet come."""
    there = {name_of(cell): cell for cell in cells}
    others = f"<p>This run has no such plot. It has: {escape(', '.join(there))}.</p>"
    return [there.get(name, Card(name, others)) for name in names if complete or name in there]


def statement(problem: Any) -> Card:
    """The problem as on paper, with the values that its constants have."""
    values = (
        f"{plain_name(name)}\N{NBSP}=\N{NBSP}{rounded(value, 6)}"
        for name, value in problem.constants.items()
    )
    texts: tuple[str, ...] = ", ".join(values), problem.description
    if problem.kind == "ode" and problem.structure.terms > _MOST_TYPESET:
        texts = "Its formulas are too long to be typeset here.", *texts
        latex = ""
    else:
        latex = problem.latex(brief=True)
    html = "".join(f'<p class="note">{escape(text)}</p>' for text in texts)
    return Card("The problem", html, latex)
