"""What helps to write a problem: a template, the syntax in brief, and a picture of each table."""

from __future__ import annotations

from html import escape

import numpy as np

from workbench.display import counted, rounded
from workbench.model.data.tables import Table
from workbench.plots.colours import ORANGE
from workbench.plots.drawing import Axes, Dots, Line, Mark, Plot, thinned

TEMPLATE = """\
title = "My problem"

[constants]
alpha = 0.1

[time]
end = 1

[states]
x = { initial = 1 }

[controls]
u = { min = -1, max = 1 }

[dynamics]
x = "u"

[objective]
running = "x^2 + alpha*u^2"
"""
_SYNTAX = {
    "[constants]": 'g = 9.81   or   k = { value = 1, min = 0, max = 5, label = "Gain" }',
    "[time]": 'end = 1   or, if free,   end = { guess = 1, max = 10 }   and   unit = "s"',
    "[states]": 'x = { initial = 0, final = 1, min = 0, max = 2, guess = [0, 1], unit = "m" }',
    "[controls]": 'u = { min = -1, max = "k", label = "force" }',
    "[parameters]": "p = { guess = 1 }   for an unknown that does not change in time",
    "[definitions]": 'drag = "0.1*v^2"',
    "[dynamics]": 'x = "v"   for dx/dt = v',
    "[objective]": 'running = "u^2"   terminal = "tf + x^2"   sense = "maximize"',
    "[constraints]": 'path = ["x + u <= 2"]   boundary = ["final(x) >= 1"]   '
    'integral = ["integral(u^2) <= 4"]',
    "[tables]": 'f = { x = [0, 1, 2], y = [0, 1, 4] }   or   { file = "upload.csv" };   then f(t)',
    "Formulas": "+ - * / ^   t  tf  pi   sin cos tan tanh exp log sqrt abs min max   "
    "where(x < 1, a, b)",
}
SYNTAX_CARD = (
    "<details><summary>Syntax card</summary><table>"
    + "".join(
        f'<tr><th>{key}</th><td><code style="white-space:pre-wrap">{escape(text)}</code></td></tr>'
        for key, text in _SYNTAX.items()
    )
    + "</table></details>"
)
MOST_PREVIEWS = 12


def preview(table: Table) -> Plot:
    """The points that were read, and the function that formulas get."""
    x, y = np.array(table.x), np.array(table.y)
    between = np.union1d(np.linspace(x[0], x[-1], 400), np.append(x, (x[1:] + x[:-1]) / 2))
    marks: list[Mark] = [
        Line(*thinned(between, table(between)), "function"),
        Dots(*thinned(x, y), "points", ORANGE, 5),
    ]
    caption = (
        f"{counted(len(x), 'point')}, with x from {rounded(x[0], 6)} to {rounded(x[-1], 6)} and "
        f"y from {rounded(y.min(), 6)} to {rounded(y.max(), 6)}."
    )
    return Plot(f"table {table.name}", Axes(f"Table {table.name}", "x", "y", caption), marks)
