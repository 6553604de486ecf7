"""An object pool, for work space that is costly to lay out. One run at a time may use an item."""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Pooled(Generic[T]):
    """An item from the pool, or a new one. It joins the pool when this holder is dropped."""

    def __init__(self, pool: deque[T], new: Callable[[], T]) -> None:
        try:
            self.item = pool.pop()
        except IndexError:
            self.item = new()
        weakref.finalize(self, pool.append, self.item)
