"""What helps to write a problem: a template, the syntax in brief, and a picture of each table."""

from __future__ import annotations

from html import escape

import numpy as np

from workbench.display import rounded
from workbench.model.data.tables import Lookup, Table
from workbench.plots.colours import ORANGE, PALETTE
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
    "[tables]": 'f = { x = [0, 1, 2], y = [0, 1, 4] }   or   { file = "upload.csv" };   then f(t).'
    '   Also kind = "linear", "step" or "monotone", and for dates unit = "hour"',
    "[phases.NAME]": 'end = 2   or   duration = { guess = 1 };   jump = { m = "m - 5" }   '
    'controls.u.max = 0   dynamics.v = "-g"   states.x.final = 1',
    "Waypoints": 'boundary = ["at(x, 0.5) == 1", "final(x, NAME) >= 2"]',
    "[algebraic]": 'z = {}   for an unknown that a path equality such as "x^2 + y^2 == 1" fixes',
    "[measurements]": 'height = { model = "x", t = [0, 1], value = [1, 0.4], sigma = 0.1 }   or   '
    '{ model = "x", file = "upload.csv", t = "time", value = "height" }',
    "Vectors": "x = { size = 2, initial = [1, 0] }   A = [[0, 1], [-1, 0]]   A @ x   x[0]   "
    "x[1:]   [a, b]   sum norm cross solve",
    "[scene]": 'paths.tip = ["x", "y"]   bodies.arm = [[0, 0], ["x", "y"]]   outlines.end = [1, 0]',
    "A PDE": 'alpha = 1e-3   target = "x*y"   source = 1   sparsity = 0.01   '
    'observation = "x > 0.5"',
    "Its sections": "[control] min, max, target, region   [state] min, max   [time] end, initial   "
    '[[boundary]] type = "robin", region, value, coefficient, control   [operator] nonlinear',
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
_SECTIONS = 4  # of a table of two arguments


def preview(table: Lookup) -> Plot:
    """The points that were read, and the function that formulas get."""
    x = np.array(table.x)
    between = np.union1d(np.linspace(x[0], x[-1], 400), np.append(x, (x[1:] + x[:-1]) / 2))
    marks: list[Mark] = []
    if isinstance(table, Table):
        between = np.union1d(between, np.nextafter(table.corners[0], -np.inf))
        marks.append(Line(*thinned(between, table(between)), "function"))
        marks.append(Dots(*thinned(x, np.array(table.y)), "points", ORANGE, 5))
    else:
        columns = np.unique(np.linspace(0, len(table.y) - 1, _SECTIONS).round().astype(int))
        for column, colour in zip(columns, PALETTE):
            y, values = table.y[column], np.array(table.z)[:, column]
            marks.append(Line(*thinned(between, table(between, y)), f"y = {rounded(y, 4)}", colour))
            marks.append(Dots(*thinned(x, values), "", colour, 5))
    axes = Axes(f"Table {table.name}", "x", "yz"[table.arguments - 1], table.summary)
    return Plot(f"table {table.name}", axes, marks)
