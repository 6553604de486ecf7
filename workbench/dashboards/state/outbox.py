"""Every update that Panel queues for a busy socket is sent.

In Panel 1.9, a sender that ends clears the mark "updates are waiting", even if one was queued while
it wrote. The next sender then sees no mark, and a result stays unsent until the page changes again.
"""

from __future__ import annotations

from typing import Any

from panel.io import document as io


def mend() -> None:
    """Let the queue itself say whether updates are waiting. The names are private to Panel."""
    send = getattr(io, "_dispatch_msgs", None)
    known = hasattr(io, "_WRITE_MSGS") and hasattr(io, "_WRITE_BLOCK")
    if send is None or not known or send.__module__ == __name__:
        return

    async def send_waiting(document: Any) -> None:
        if document in io._WRITE_MSGS:
            io._WRITE_BLOCK[document] = True
        await send(document)

    vars(io)["_dispatch_msgs"] = send_waiting
