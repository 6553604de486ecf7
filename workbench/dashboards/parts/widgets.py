"""Buttons, menus and checkboxes."""

from __future__ import annotations

import asyncio
import io
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import panel as pn
import param

from workbench.dashboards.parts.style import WIDGET, Component, asset, script


class Control(Component):
    """A component of controls.js."""

    label: Any = param.String()

    _stylesheets: ClassVar[list[str]] = [asset("text.css")]
    # Panel would wait 50 ms before it reports a change. The browser gathers a drag's moves itself.
    # With no wait at all, the answer would collide with the acknowledgement, and wait 10 ms.
    _debounce: ClassVar[int] = 1

    def __init__(self, **params: Any) -> None:
        super().__init__(**{"margin": (2, 0)} | params)


class Checkbox(Control):
    value: Any = param.Boolean()
    disabled: Any = param.Boolean()

    _esm = script("checkbox", "controls.js")


class Choices(Control):
    """Buttons, of which the one named by `value` is pressed. `chosen` hears of every click."""

    options: Any = param.List()
    value: Any = param.String()

    _esm = script("choices", "controls.js")

    def __init__(self, options: Sequence[str], chosen: Callable[[str], Any], **params: Any) -> None:
        super().__init__(options=list(options), **params)
        self._chosen = chosen

    def _handle_msg(self, data: Any) -> None:
        if data in self.options:
            self._chosen(data)


def widget(cls: Any, **options: Any) -> Any:
    """A Panel widget in the dashboard's style."""
    defaults = {"sizing_mode": "stretch_width", "margin": (3, 0), "stylesheets": [WIDGET]}
    return cls(**defaults | options)


def button(label: str, click: Callable[[], Any], **options: Any) -> pn.widgets.Button:
    return widget(pn.widgets.Button, label=label, on_click=lambda _: click(), **options)


def download(
    label: str, filename: str, content: Callable[[], bytes], **options: Any
) -> pn.widgets.FileDownload:
    async def written() -> io.BytesIO:
        return io.BytesIO(await asyncio.to_thread(content))  # other tabs go on meanwhile

    return widget(
        pn.widgets.FileDownload,
        label=label,
        filename=filename,
        callback=written,
        **options,
    )


def menu(owner: param.Parameterized, name: str) -> pn.widgets.Select:
    """For a Selector."""
    return widget(lambda **options: pn.widgets.Select.from_param(owner.param[name], **options))


def checkbox(owner: param.Parameterized, name: str) -> Checkbox:
    box = Checkbox(label=owner.param[name].label, value=getattr(owner, name), margin=0)
    box.param.watch(lambda event: setattr(owner, name, event.new), "value")
    owner.param.watch(lambda event: setattr(box, "value", event.new), name)
    return box


def tabs(owner: param.Parameterized, name: str) -> Choices:
    """A row of buttons for a Selector."""
    parameter: Any = owner.param[name]
    labels = {value: label for label, value in parameter.names.items()}
    buttons = Choices(
        list(parameter.names),
        lambda label: setattr(owner, name, parameter.names[label]),
        label=parameter.label,
        value=labels[getattr(owner, name)],
        styles={"--columns": f"repeat({len(labels)}, auto)"},
    )
    owner.param.watch(lambda event: setattr(buttons, "value", labels[event.new]), name)
    return buttons
