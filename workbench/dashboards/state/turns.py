"""The tabs of one process solve in turn.

Threads share one core. Were all to solve at once, each would be too slow to end before its slider
moves again, and nobody would see an answer.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TURN_SECONDS = 0.25  # after which a long solve goes on beside the others
_lock = threading.Lock()
_latest = threading.Event()  # set when the last in the queue has had its turn
_latest.set()


@contextmanager
def turn() -> Iterator[None]:
    global _latest
    own = threading.Event()
    with _lock:
        before, _latest = _latest, own
    before.wait()
    timer = threading.Timer(_TURN_SECONDS, own.set)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        own.set()
