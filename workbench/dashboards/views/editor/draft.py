"""The box that holds a problem's text, and the uploads that go with it."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping
from typing import Any

import panel as pn
import param
from panel.custom import Child

from workbench.dashboards.parts.style import script
from workbench.dashboards.parts.widgets import Control

# Base64 adds a third, and Bokeh closes a connection whose message exceeds 20 MB.
UPLOAD_BYTES = 14_000_000


class Draft(Control):
    """If it is to `keep` them, the browser hands back the text and files that it had."""

    editor: Any = Child()
    keep: Any = param.Boolean()
    opened: Any = param.Boolean(doc="What the browser handed back has been taken.")
    held: Any = param.List(doc="The names of the uploads that are worth keeping.")
    most_bytes: Any = param.Integer(UPLOAD_BYTES)

    _esm = script("draft", "draft.js")

    def __init__(
        self,
        text: str,
        keep: bool,
        restore: Callable[[str | None, str, Mapping[str, bytes | None]], None],
        upload: Callable[[str, bytes, int], None],
    ) -> None:
        editor = pn.widgets.CodeEditor(
            value=text,
            # A notebook cannot load the editor's further modes and themes without the internet.
            language="toml" if keep else "text",
            theme="textmate",
            sizing_mode="stretch_both",
            margin=0,
            print_margin=False,
        )
        super().__init__(editor=editor, keep=keep)
        self._restore, self._upload = restore, upload

    def _handle_msg(self, data: Any) -> None:
        if "name" in data:
            self._upload(str(data["name"]), base64.b64decode(data["content"]), int(data["size"]))
        elif not self.opened:
            files = {
                name: None if content is None else base64.b64decode(content)
                for name, content in dict(data["files"]).items()
            }
            # A page that is still loading would lose the changes that a restored text brings.
            pn.state.onload(lambda: self._restore(data["text"], data["example"], files))
