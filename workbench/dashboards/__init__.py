"""The live views: in a browser through `serve`, and in a notebook through `explore`."""

from __future__ import annotations

import os
from typing import Any

import panel as pn

from workbench.dashboards.page import TITLE, page
from workbench.dashboards.views.editor.view import EditorView
from workbench.dashboards.views.tour import load_tour
from workbench.errors import shown

__all__ = ["explore", "serve"]


def serve(
    address: str = "127.0.0.1",
    port: int = 5006,
    show: bool = False,
    tour: str | os.PathLike | None = None,
) -> None:
    """Serve the dashboard at /apps, as `panel serve apps/` does, until interrupted.

    The file of a `tour` takes the place of the guided tour, and opens first.
    """
    own = None if tour is None else load_tour(tour)
    # On loopback, a page from any other host is refused its connection.
    hosts = {"localhost", "127.0.0.1"}
    origins = [f"{host}:{port}" for host in hosts] if address in hosts and port else ["*"]
    pn.serve(
        {"apps": lambda: page(own)},
        address=address,
        port=port,
        show=show,
        title=TITLE,
        websocket_origin=origins if port else None,
    )


def explore(problem: Any) -> EditorView:
    """The editor and live view of a problem, for a notebook. It follows the problem's constants."""
    if not hasattr(problem, "snapshot"):
        raise TypeError(f"expected a problem from load() or example(), not {shown(problem)}")
    pn.extension("katex", "codeeditor", inline=True)
    return EditorView(problem=problem)
