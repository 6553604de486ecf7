"""The page: a navigation bar over the view that the URL names."""

from __future__ import annotations

from typing import Any
from urllib.parse import urlencode

import panel as pn

from workbench.dashboards.registry import VIEWS, view_class
from workbench.dashboards.style import markup

TITLE = "Optimal control workbench"
# Panel's `location` would add an entry to the browser's history for each move of a slider.
_REPLACE_ADDRESS = """
clearTimeout(window.addressTimer)
window.addressTimer = setTimeout(() => history.replaceState(null, "", source.value), 300)
"""


def page() -> pn.Column:
    """The page of one browser tab. It shares nothing that can change with any other tab."""
    # Panel's own parsing of the query guesses types, and gives up at the first bad key.
    query = {
        key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()
    }
    name = query.pop("view") if query.get("view") in VIEWS else next(iter(VIEWS))
    pn.extension("katex", *["codeeditor"] * (name == "editor"))
    view = view_class(name)(query=query)
    address = pn.widgets.TextInput(visible=False)
    address.jscallback(value=_REPLACE_ADDRESS)

    def write_link(event: Any) -> None:
        address.value = "?" + urlencode({"view": name} | event.new)

    view.param.watch(write_link, "link")
    return pn.Column(navigation(name), view, address, sizing_mode="stretch_width")


def navigation(current: str) -> pn.pane.HTML:
    links = "".join(
        f'<a href="?view={name}"{" aria-current=page" * (name == current)}>{label}</a>'
        for name, (label, _, _) in VIEWS.items()
    )
    return markup(f"<nav><b>{TITLE}</b>{links}</nav>")
