"""The page: a navigation bar over the view that the URL names."""

from __future__ import annotations

from typing import Any
from urllib.parse import urlencode

import panel as pn
import param

from workbench.dashboards.parts.style import Component, asset, script
from workbench.dashboards.registry import VIEWS, view_class
from workbench.dashboards.state import outbox
from workbench.dashboards.state.tours import Tour

TITLE = "Optimal control workbench"


class Address(Component):
    """Writes the link into the browser's address, and notices a lost connection."""

    query: Any = param.String()

    _esm = script("address", "address.js")


def page(tour: Tour | None = None) -> pn.Column:
    """The page of one browser tab. It shares nothing that can change with any other tab."""
    outbox.mend()
    # Panel's own parsing of the query guesses types, and gives up at the first bad key.
    query = {
        key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()
    }
    first = "tour" if tour and not query else next(iter(VIEWS))
    name = query.pop("view") if query.get("view") in VIEWS else first
    pn.extension("katex", *["codeeditor"] * (name == "editor"))
    document: Any = pn.state.curdoc
    document.template = asset("page.html")
    document.template_variables.update(
        views=[(key, label) for key, (label, _, _) in VIEWS.items()], current=name
    )
    # A new session would not fit the page. The link restores the state instead.
    document.config.update(reconnect_session=False, notify_connection_status=False)
    options = {"tour": tour} if name == "tour" else {}
    view, address = view_class(name)(query=query, **options), Address(height=0)

    def write_link(event: Any) -> None:
        address.query = "?" + urlencode({"view": name} | event.new)

    view.param.watch(write_link, "link")
    return pn.Column(view, address, sizing_mode="stretch_width")
