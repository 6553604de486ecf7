"""Controls, states and costates over time, in panels of like size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.display import counted, rounded
from workbench.model.fields import with_unit
from workbench.model.formulas.latex import plain_name
from workbench.model.ode.structure import Variable
from workbench.ode.iterate import ODEIterate
from workbench.plots.colours import GREY, INK, PALETTE, colour, graded
from workbench.plots.drawing import (
    MOST_POINTS,
    Dots,
    Line,
    Mark,
    Plot,
    extent,
    joined,
    numbered,
    thinned,
)
from workbench.plots.ode.bounds import bound_marks
from workbench.plots.ode.panels import Range, grouped, range_of
from workbench.plots.ode.scene import Scene, spread
from workbench.plots.phases import with_phases

_MOST_PANELS = 12  # for one family
_EARLIER_POINTS = 120  # of each curve behind the one on show
_HIDDEN = 0.006  # of a panel's height: an earlier curve this close lies under the one on show
_REACH = 0.6  # of the answer's range: so far above and below it, earlier curves are drawn
_NEGLIGIBLE_PRICE = 1e-6  # of the largest λ·(range of its state); less is the solver's rounding


@dataclass(frozen=True)
class Panel:
    """Variables of one family that share their axes."""

    family: str  # "controls", "states" or "costates"
    variables: Sequence[Variable]
    range: Range

    @property
    def crowded(self) -> bool:
        """With more curves than colours, they are graded in their order."""
        return len(self.variables) > len(PALETTE)

    @property
    def height(self) -> float:
        low, high = self.range
        return high - low or abs(high) or 1.0

    def tint(self, index: int) -> str:
        return graded(index / (len(self.variables) - 1)) if self.crowded else colour(index)

    def symbol(self, variable: Variable) -> str:
        name = plain_name(variable.name)
        return f"λ({name})" if self.family == "costates" else name

    def legend(self, variable: Variable) -> str:
        described = variable.label and self.family != "costates" and len(self.variables) > 1
        return f"{self.symbol(variable)}: {variable.label}" if described else self.symbol(variable)

    @property
    def title(self) -> str:
        first, *others = self.variables
        word = self.family.title() if others else self.family[:-1].title()
        if all(variable.algebraic for variable in self.variables):
            word = "Algebraic unknown" + "s" * bool(others)
        named = not others and first.label and first.label != word.lower()
        return f"{word}: {first.label}" if named else word

    @property
    def y_label(self) -> str:
        names = ", ".join(map(self.symbol, self.variables))
        unit = "" if self.family == "costates" else self.variables[0].unit
        return with_unit(names if len(names) <= 16 else self.family, unit)


def controls(scene: Scene) -> list[Plot]:
    return _plots(scene, "controls", "The optimal control.")


def states(scene: Scene) -> list[Plot]:
    steered = " that the optimal control produces" if scene.last.controls else " at the optimum"
    return _plots(scene, "states", f"The trajectory{steered}.")


def costates(scene: Scene) -> list[Plot]:
    return _plots(
        scene.at_end(), "costates", "λ(y) is the price of the state y: the cost of one unit more."
    )


def panels(scene: Scene, family: str) -> list[Panel]:
    """Chosen by the end of the path, so that they stay as the point on show moves."""
    structure, final = scene.problem.structure, scene.curves(scene.last)
    variables = structure.controls if family == "controls" else structure.states
    by_name = {variable.name: variable for variable in variables}
    ranges = {name: range_of(values) for name, values in getattr(final, family).items()}
    units = {variable.name: variable.unit for variable in variables}
    if family == "costates":
        worth = {n: np.abs(ranges[n]).max() * np.ptp(range_of(final.states[n])) for n in ranges}
        least = _NEGLIGIBLE_PRICE * max(worth.values())
        ranges |= {name: (0.0, 0.0) for name in ranges if 0 < worth[name] < least}
        units = dict.fromkeys(units, "")
    return [
        Panel(family, [by_name[n] for n in names], range_of(np.array([ranges[n] for n in names])))
        for names in grouped(ranges, units)
    ]


def _plots(scene: Scene, family: str, of_answer: str) -> list[Plot]:
    found = panels(scene, family)
    plots = [
        _plot(scene, panel, numbered(family, index))
        for index, panel in enumerate(found[:_MOST_PANELS])
    ]
    if plots:
        caption = _caption(scene, plots[0], of_answer)
        if rest := sum(len(panel.variables) for panel in found[_MOST_PANELS:]):
            caption += f" {rest} more, of other sizes, are not drawn."
        plots[0] = replace(plots[0], axes=replace(plots[0].axes, caption=caption))
    return plots


def _caption(scene: Scene, plot: Plot, of_answer: str) -> str:
    if scene.point is not scene.last:
        what = "point of the central path" if scene.solved else "iterate"
        caption = f"The {what} at μ = {rounded(scene.point.mu, 2)}."
    else:
        caption = of_answer if scene.solved else "The last iterate, which is no solution."
    return caption + " Thin: earlier points of the path." * (plot.axes.ramp is not None)


def _plot(scene: Scene, panel: Panel, name: str) -> Plot:
    earlier = [] if panel.crowded else list(_earlier(scene, panel))
    marks: list[Mark] = [_room(scene, panel), *earlier]
    marks += _on_show(scene, panel, keyed=name == "controls" or not scene.last.controls)
    if panel.family != "costates":
        # Beside other curves, a limit must show whose it is.
        several = len(panel.variables) > 1
        tints = {v: panel.tint(i) if several else GREY for i, v in enumerate(panel.variables)}
        marks += bound_marks(scene, tints, panel.range)
    if scene.pinned is not None:
        kept = scene.pinned.curves(scene.pinned.last)
        series = getattr(kept, panel.family)
        curves = [thinned(kept.t, series[v.name]) for v in panel.variables if v.name in series]
        marks += [Line(*joined(curves), "pinned", INK, 1.5, "dotted")] if curves else []
    ramp = scene.ramp if earlier else None
    return with_phases(
        scene, Plot(name, scene.over_time(panel.title, panel.y_label, ramp=ramp), marks)
    )


def _on_show(scene: Scene, panel: Panel, keyed: bool) -> Iterator[Mark]:
    curves = scene.curves(scene.point)
    stride = -(-len(panel.variables) // len(PALETTE))
    for index, variable in enumerate(panel.variables):
        values, tint = getattr(curves, panel.family)[variable.name], panel.tint(index)
        name = panel.legend(variable)
        label, width = "" if index % stride else name, 1.2 if panel.crowded else 2.0
        yield Line(*thinned(curves.t, values), label, tint, width, hint=panel.symbol(variable))
        if len(curves.nodes) <= MOST_POINTS and not panel.crowded:
            yield Dots(curves.t[curves.nodes], values[curves.nodes], "", tint, 5)
    if keyed:
        yield Dots([], [], counted(len(curves.nodes) - 1, "interval"), PALETTE[0], 5)


def _earlier(scene: Scene, panel: Panel) -> Iterator[Line]:
    """The points before the one on show, down to the first that it would hide."""
    shown = scene.curves(scene.point)
    for point in spread(scene.path[: scene.index]):
        t, rows = _rough(scene, panel, point)
        series = (getattr(shown, panel.family)[variable.name] for variable in panel.variables)
        gaps = [np.abs(row - np.interp(t, shown.t, own)) for row, own in zip(rows, series)]
        # Beside a switch the gap stays large, on a stretch that is too short to see.
        apart = np.maximum.reduce(gaps)[1:] > _HIDDEN * panel.height
        if not apart @ (t[1:] - t[:-1]) > _HIDDEN * (t[-1] - t[0]):
            return
        kept = (np.where(_within_reach(panel, row) == row, row, np.nan) for row in rows)
        curves = joined(thinned(t, row, _EARLIER_POINTS) for row in kept)
        yield Line(*curves, "", scene.colour(point), 1.2, hint=f"μ = {rounded(point.mu, 2)}")


def _within_reach(panel: Panel, values: np.ndarray) -> np.ndarray:
    (low, high), reach = panel.range, _REACH * panel.height
    return np.minimum(np.maximum(values, low - reach), high + reach)


def _rough(scene: Scene, panel: Panel, point: ODEIterate) -> tuple[np.ndarray, list[np.ndarray]]:
    curves = scene.curves(point, fine=False)
    return curves.t, [getattr(curves, panel.family)[variable.name] for variable in panel.variables]


def _room(scene: Scene, panel: Panel) -> Line:
    """Room for the path's two ends. Of its start, what would flatten the answer is cut off."""
    if len(scene.path) == 1:
        return extent(scene.last.mesh[[0, -1]], panel.range)
    t, rows = _rough(scene, panel, scene.path[0])
    first = _within_reach(panel, np.array(range_of(np.array(rows))))
    return extent([*t[[0, -1]], *scene.last.mesh[[0, -1]]], [*first, *panel.range])
