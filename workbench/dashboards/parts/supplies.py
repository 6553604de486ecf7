"""Components that fetch a file from the server when the user asks for it."""

from __future__ import annotations

import asyncio
import base64
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import panel as pn
import param

from workbench.dashboards.parts.style import Component, asset, script


class Supplier(Component):
    """The other end of `supplier` in common.js."""

    file: Any = param.Dict({}, doc="The number of the last request, and its answer in base64.")

    def writer(self, request: Mapping[str, Any]) -> Callable[[], bytes] | None:
        """What makes the file, or None if there is nothing to make it of."""
        raise NotImplementedError

    def _handle_msg(self, data: Any) -> None:
        if isinstance(data, dict) and (write := self.writer(data)):
            pn.state.execute(partial(self._supply, data.get("number"), write))

    async def _supply(self, number: Any, write: Callable[[], bytes]) -> None:
        content = await asyncio.to_thread(write)
        self.file = {"number": number, "content": base64.b64encode(content).decode()}


class CopyButton(Supplier):
    """Puts a text on the clipboard, or downloads it where the browser does not allow that."""

    label: Any = param.String()
    filename: Any = param.String()
    disabled: Any = param.Boolean(True)

    _esm = script("copyButton", "controls.js")
    _stylesheets: ClassVar[list[str]] = [asset("text.css")]

    def __init__(self, text: Callable[[], str], **params: Any) -> None:
        super().__init__(**params)
        self._text = text

    def writer(self, request: Mapping[str, Any]) -> Callable[[], bytes] | None:
        return None if self.disabled else self._text().encode
