"""Work space that is costly to lay out, so that runs pass it on. One at a time may use it."""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Loan(Generic[T]):
    """An item from the spares, or a new one. It joins them when the loan is dropped."""

    def __init__(self, spares: deque[T], new: Callable[[], T]) -> None:
        try:
            self.item = spares.pop()
        except IndexError:
            self.item = new()
        weakref.finalize(self, spares.append, self.item)
