"""Widgets for a view's parameters and for a problem's constants."""

from __future__ import annotations

import io
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import panel as pn
import param
from bokeh.models import CustomJSTickFormatter

from workbench.dashboards.style import WIDGET, column, markup, row

_MOST_SLIDERS = 60  # at once; a chooser reaches the constants of a larger problem
_PLAY_MS = 450
_GATHER_MS = 50  # between the reports of a dragged slider
_AS_TEXT = "return v && Math.abs(v) < 1e-3 ? v.toExponential() : `${v}`"


class PromptSlider(pn.widgets.FloatSlider):
    """Reports a move at once, where Panel waits. Only the moves that follow it are gathered."""

    _reported = -math.inf

    @property
    def _debounce(self) -> int:  # type: ignore[override]
        """Panel reads this once for each report. Should it cease to, moves merely wait again."""
        now = 1e3 * time.monotonic()
        self._reported = max(now, self._reported + _GATHER_MS)
        return math.ceil(self._reported - now)


def widget(cls: Any, **options: Any) -> Any:
    """A Panel widget in the dashboard's style."""
    defaults = {"sizing_mode": "stretch_width", "margin": (3, 0), "stylesheets": [WIDGET]}
    return cls(**defaults | options)


def button(label: str, click: Callable[[], Any], **options: Any) -> pn.widgets.Button:
    return widget(pn.widgets.Button, label=label, on_click=lambda _: click(), **options)


def download(
    label: str, filename: str, content: Callable[[], bytes], **options: Any
) -> pn.widgets.FileDownload:
    return widget(
        pn.widgets.FileDownload,
        label=label,
        filename=filename,
        callback=lambda: io.BytesIO(content()),
        **options,
    )


class Scale:
    """A slider over numbers, evenly or in their logarithm. `moved` hears only of the user."""

    def __init__(
        self,
        label: str,
        value: float,
        bounds: tuple[float, float],
        moved: Callable[[Any], Any],
        log: bool = False,
        whole: bool = False,
        zero: float | None = None,
    ) -> None:
        """A logarithmic slider cannot reach 0, so it may show the value `zero` as 0."""
        self._log, self._whole, self._moved, self._quiet = log, whole, moved, False
        low, high = map(self._place, bounds)
        high = high if high > low else low + 1
        step = 0.05 if log else 1 if whole else 10 ** math.floor(math.log10((high - low) / 40))
        number = "10 ** tick" if log else "tick"
        text = f"Math.round({number})" if whole else f"+({number}).toPrecision({3 if log else 6})"
        code = f"const v = {text} === zero ? 0 : {text}; {_AS_TEXT}"
        self.widget = widget(
            PromptSlider,
            label=label,
            start=low,
            end=high,
            step=step,
            value=self._place(value),
            format=CustomJSTickFormatter(code=code, args={"zero": zero}),
            margin=(2, 4),
        )
        self.widget.param.watch(self._heard, "value")

    @property
    def value(self) -> float:
        place = self.widget.value
        number = 10**place if self._log else place
        return round(number) if self._whole else float(f"{number:.{3 if self._log else 12}g}")

    def show(self, value: float) -> None:
        """Move the handle, and stretch the range if the value lies outside it."""
        if value == self.value or (self._log and value <= 0):
            return
        slider, place, self._quiet = self.widget, self._place(value), True
        try:
            ends = {"start": min(slider.start, place), "end": max(slider.end, place)}
            slider.param.update(value=place, **ends)
        finally:
            self._quiet = False

    def _place(self, value: float) -> float:
        return math.log10(value) if self._log else value

    def _heard(self, _: Any) -> None:
        if not self._quiet:
            self._moved(self.value)


def control(owner: param.Parameterized, name: str, log: bool = False) -> Any:
    """The labelled widget for a parameter: a slider over its bounds, a menu or a checkbox."""
    parameter: Any = owner.param[name]
    if isinstance(parameter, param.Selector):
        return widget(lambda **options: pn.widgets.Select.from_param(parameter, **options))
    if isinstance(parameter, param.Boolean):
        return widget(lambda **options: pn.widgets.Checkbox.from_param(parameter, **options))
    low, high = parameter.bounds
    scale = Scale(
        parameter.label,
        getattr(owner, name),
        (low, high),
        lambda value: setattr(owner, name, min(max(value, low), high)),
        log,
        whole=isinstance(parameter, param.Integer),
    )
    owner.param.watch(lambda event: scale.show(event.new), name)
    return scale.widget


def tabs(owner: param.Parameterized, name: str) -> pn.widgets.RadioButtonGroup:
    """A row of buttons for a Selector."""
    make = pn.widgets.RadioButtonGroup.from_param
    return widget(lambda **options: make(owner.param[name], **options))


class ConstantSliders(pn.viewable.Viewer):
    """A slider for each constant of a problem, with the cost's derivative by it."""

    def __init__(self, moved: Callable[[str, float], None]) -> None:
        super().__init__()
        self._moved = moved
        self._layout = column()
        self._specs: Mapping[str, Any] = {}
        self.scales: dict[str, Scale] = {}
        self._slopes: dict[str, pn.pane.HTML] = {}
        self._values: Mapping[str, float] = {}
        self._derivatives: Mapping[str, float] = {}

    def __panel__(self) -> pn.Column:
        return self._layout

    def build(self, problem: Any) -> None:
        """Constants with a declared range come first, and the others on request."""
        if (specs := problem.sliders()) == self._specs:
            return
        self._specs, self._values, self._derivatives = specs, problem.constants, {}
        self.scales, self._slopes = {}, {}
        first = [name for name, spec in specs.items() if spec.declared or len(specs) <= 8]
        first = sorted(first, key=lambda name: not specs[name].declared)[:_MOST_SLIDERS]
        items = [self._slider(name) for name in first]
        if others := [name for name in specs if name not in first]:
            more = widget(pn.widgets.Select, label="Add a slider for", options=["", *others])
            more.param.watch(self._add, "value")
            items.append(more)
        self._layout.objects = items

    def show_values(self, values: Mapping[str, float]) -> None:
        self._values = values
        for name, scale in self.scales.items():
            scale.show(values[name])

    def show_derivatives(self, derivatives: Mapping[str, float]) -> None:
        self._derivatives = derivatives
        for name, pane in self._slopes.items():
            slope = derivatives.get(name, math.nan)
            text = f"{slope:.4g}" if math.isfinite(slope) else "–"
            # A constant's name is an identifier, which holds no markup.
            pane.object = f'<div class="note" style="text-align:right">dJ/d{name} = {text}</div>'

    def _add(self, event: Any) -> None:
        if event.new and event.new not in self.scales:
            self._layout.insert(len(self._layout) - 1, self._slider(event.new))
            self.show_values(self._values)
            self.show_derivatives(self._derivatives)

    def _slider(self, name: str) -> pn.Column:
        spec = self._specs[name]
        self.scales[name] = scale = Scale(
            spec.label,
            spec.value,
            (spec.min, spec.max),
            lambda value: self._moved(name, value),
            spec.logarithmic,
        )
        self._slopes[name] = markup(min_height=15, margin=(-1, 4, 0, 0))
        return column(scale.widget, self._slopes[name])


class Scrubber(pn.viewable.Viewer):
    """Moves a parameter from 0 to 1 over a run's frames, by hand or with a play button."""

    def __init__(self, owner: param.Parameterized, name: str, label: str) -> None:
        super().__init__()
        self._owner, self._parameter, self._count = owner, name, 1
        self._timer: Any = None
        self._play = button("Play", self._toggle, width=64, sizing_mode=None, align="center")
        self._slider = widget(
            lambda **options: PromptSlider.from_param(owner.param[name], **options),
            label=label,
            show_value=False,
            margin=(0, 10),
        )
        self._layout = row(self._play, self._slider)

    def __panel__(self) -> pn.Row:
        return self._layout

    def index(self, count: int) -> int:
        """The chosen one of `count` frames. The slider then moves by whole frames."""
        self._count = count
        self._slider.step = 1 / max(count - 1, 1)
        return round(getattr(self._owner, self._parameter) * max(count - 1, 0))

    def enable(self, enabled: bool) -> None:
        self._play.disabled = self._slider.disabled = not enabled

    def _toggle(self) -> None:
        if self._timer is not None:
            self._timer.stop()
            self._timer, self._play.label = None, "Play"
            return
        if self.index(self._count) >= self._count - 1:
            setattr(self._owner, self._parameter, 0.0)
        self._play.label = "Pause"
        self._timer = pn.state.add_periodic_callback(self._advance, _PLAY_MS)

    def _advance(self) -> None:
        position = min((self.index(self._count) + 1) / max(self._count - 1, 1), 1.0)
        setattr(self._owner, self._parameter, position)
        if position == 1 and self._timer is not None:
            self._toggle()
