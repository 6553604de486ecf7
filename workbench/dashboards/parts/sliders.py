"""Sliders for a view's parameters, a problem's constants, and the frames of a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import panel as pn
import param

from workbench.dashboards.parts.style import Grid, column, row, script
from workbench.dashboards.parts.widgets import Control, button, checkbox, menu, widget
from workbench.display import rounded
from workbench.errors import ProblemError, shown
from workbench.model.constants import number
from workbench.model.formulas.latex import plain_name

_FEW_CONSTANTS = 8  # so many all get a slider, with or without a declared range
_MOST_SLIDERS = 60  # at once; a menu reaches the constants of a larger problem
_PLAY_MS = 450


class Slider(Control):
    """A slider with a box for an exact value. `moved` hears only of the user."""

    value: Any = param.Number()
    low: Any = param.Number()
    high: Any = param.Number()
    step: Any = param.Number(doc="Of the handle; in decades if the slider is logarithmic.")
    log: Any = param.Boolean()
    whole: Any = param.Boolean()
    zero: Any = param.Boolean(doc="The left end of this logarithmic slider stands for 0.")
    stops: Any = param.List(doc="Names for even steps from 0 to 1, shown in place of the box.")
    note: Any = param.String()
    fault: Any = param.String(doc="Why the value that was typed is not taken.")
    disabled: Any = param.Boolean()

    _esm = script("slider", "controls.js")

    def __init__(
        self, bounds: Sequence[float], moved: Callable[[Any], Any], firm: bool = True, **params: Any
    ) -> None:
        """Unless the bounds are `firm`, a value beyond them stretches the slider."""
        low, high = bounds[0], bounds[1] if bounds[1] > bounds[0] else bounds[0] + 1
        even = 1 if params.get("whole") else 10 ** math.floor(math.log10((high - low) / 40))
        defaults = {"low": low, "high": high, "step": 0.05 if params.get("log") else even}
        super().__init__(**defaults | params)
        self._bounds, self._moved, self._firm, self._quiet = (low, high), moved, firm, False
        self.param.watch(self._heard, "value")

    def move_to(self, value: float) -> None:
        """Move the handle."""
        if value == self.value:
            return
        ends = {}
        if not self._firm and (value > 0 or not self.log):
            ends = {"low": min(self._bounds[0], value), "high": max(self._bounds[1], value)}
        self._quiet = True
        try:
            self.param.update(value=value, fault="", **ends)
        finally:
            self._quiet = False

    def _heard(self, event: Any) -> None:
        if not self._quiet:
            self.fault = ""
            self._moved(round(event.new) if self.whole else float(event.new))

    def _handle_msg(self, data: Any) -> None:
        """A typed value, which may be a formula such as 1/9."""
        try:
            value = self._allowed(number(str(data), ""))
        except ProblemError as error:
            self.fault = f"{shown(data)} is not taken. {error}"
        else:
            self.fault = ""
            self.move_to(value)
            self._moved(value)

    def _allowed(self, value: float) -> float:
        low = 0 if self.zero else self.low
        if self._firm and not low <= value <= self.high:
            raise ProblemError(f"It must lie from {rounded(low, 6)} to {rounded(self.high, 6)}.")
        if self.whole and value != round(value):
            raise ProblemError("It must be a whole number.")
        return round(value) if self.whole else value


def slider(owner: param.Parameterized, name: str, **options: Any) -> Slider:
    """For a parameter with bounds."""
    parameter: Any = owner.param[name]
    control = Slider(
        options.pop("bounds", parameter.bounds),
        lambda value: setattr(owner, name, value),
        label=parameter.label,
        value=getattr(owner, name),
        whole=isinstance(parameter, param.Integer),
        **options,
    )
    owner.param.watch(lambda event: control.move_to(event.new), name)
    return control


def control_for(owner: param.Parameterized, name: str) -> Any:
    """For any parameter. A range of more than two decades gets a logarithmic slider."""
    parameter: Any = owner.param[name]
    if isinstance(parameter, param.Boolean):
        return checkbox(owner, name)
    if isinstance(parameter, param.Selector):
        return menu(owner, name)
    low, high = parameter.bounds
    return slider(owner, name, log=0 < 100 * low < high)


class ConstantSliders(pn.viewable.Viewer):
    """A slider for each constant of a problem, with the cost's derivative by it."""

    def __init__(self, moved: Callable[[str, float], None]) -> None:
        super().__init__()
        self._moved = moved
        self._sliders = Grid(least_width=220)
        self._more = widget(pn.widgets.Select, label="Add a slider for", visible=False)
        self._more.param.watch(lambda event: self._add([event.new]), "value")
        self._layout = column(self._sliders, self._more)
        self._specs: Mapping[str, Any] = {}
        self.scales: dict[str, Slider] = {}
        self._values: Mapping[str, float] = {}
        self._derivatives: Mapping[str, float] = {}

    def __panel__(self) -> pn.Column:
        return self._layout

    def build(self, problem: Any) -> None:
        """Constants with a declared range come first, and the others on request."""
        specs = {name: spec for name, spec in problem.sliders().items() if spec.offered}
        if specs == self._specs:
            return
        self._specs, self._values, self._derivatives = specs, problem.constants, {}
        first = [n for n, spec in specs.items() if spec.declared or len(specs) <= _FEW_CONSTANTS]
        first = sorted(first, key=lambda name: not specs[name].declared)[:_MOST_SLIDERS]
        others = [name for name in specs if name not in first]
        self._more.param.update(options=["", *others], value="", visible=bool(others))
        self.scales = {name: self._slider(name) for name in first}
        self._sliders.cells = list(self.scales.values())

    def show_values(self, values: Mapping[str, float], moved: Collection[str] = ()) -> None:
        """A constant that was `moved`, as by a link, gets its slider."""
        self._values = values
        self._add(list(moved))
        for name, scale in self.scales.items():
            scale.move_to(values[name])

    def scale(self, name: str) -> Slider:
        self._add([name])
        return self.scales[name]

    def show_derivatives(self, derivatives: Mapping[str, float]) -> None:
        self._derivatives = derivatives
        for name, scale in self.scales.items():
            scale.note = self._slope(name)

    def _slope(self, name: str) -> str:
        symbol, slope = plain_name(name), rounded(self._derivatives.get(name, math.nan), 4)
        return f"dJ/d{symbol if len(symbol) == 1 else f'({symbol})'} = {slope}"

    def _add(self, names: Sequence[str]) -> None:
        if new := [name for name in names if name in self._specs and name not in self.scales]:
            self.scales |= {name: self._slider(name) for name in new}
            self._sliders.cells = list(self.scales.values())

    def _slider(self, name: str) -> Slider:
        spec = self._specs[name]
        scale = Slider(
            (spec.min, spec.max),
            lambda value: self._moved(name, value),
            firm=False,
            label=spec.label,
            value=spec.value,
            log=spec.logarithmic,
            note=self._slope(name),
        )
        scale.move_to(self._values[name])
        return scale


class Scrubber(pn.viewable.Viewer):
    """Moves a parameter from 0 to 1 over a run's frames, by hand or with a play button."""

    def __init__(self, owner: param.Parameterized, name: str) -> None:
        super().__init__()
        self._owner, self._parameter = owner, name
        self._timer: Any = None
        self._play = button("Play", self._toggle, width=56, sizing_mode="fixed", height=30)
        self._play.align = "center"
        self.slider = slider(owner, name, stops=[""])
        self._layout = row(self._play, self.slider)

    def __panel__(self) -> pn.Row:
        return self._layout

    def choose(self, frames: Sequence[str]) -> int:
        """The chosen one of the frames, which are given by their names."""
        self.slider.stops = list(frames)
        self._play.disabled = self.slider.disabled = len(frames) < 2
        return self._index

    def pause(self) -> None:
        if self._timer is not None:
            self._timer.stop()
            self._timer, self._play.label = None, "Play"

    @property
    def _last(self) -> int:
        return len(self.slider.stops) - 1

    @property
    def _index(self) -> int:
        # Halves go up, as they do in the browser.
        return math.floor(getattr(self._owner, self._parameter) * self._last + 0.5)

    def _toggle(self) -> None:
        if self._timer is not None:
            self.pause()
            return
        if self._index >= self._last:
            setattr(self._owner, self._parameter, 0.0)
        self._play.label = "Pause"
        self._timer = pn.state.add_periodic_callback(self._advance, _PLAY_MS)

    def _advance(self) -> None:
        position = min((self._index + 1) / max(self._last, 1), 1.0)
        setattr(self._owner, self._parameter, position)
        if position == 1:
            self.pause()
