"""Work that cannot be interrupted, such as differentiating, in a process that can be ended.

The process is a copy of this package on this machine, and nothing but its pipes reaches it.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import IO, Any

_POLL_SECONDS = 0.05
_IDLE_SECONDS = 120.0  # a process keeps its derivatives, and its memory, for the next request
_NICENESS = 10  # so that small problems come first
_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("cancelled", default=lambda: False)
_idle: deque[_Worker] = deque()
in_worker = False


class CancelledError(Exception):
    """The work is no longer wanted."""


@contextmanager
def cancelled_when(condition: Callable[[], bool]) -> Iterator[None]:
    """End any process that this thread waits for, as soon as the condition holds."""
    token = _is_cancelled.set(condition)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


def streamed(
    steps: Callable[[], Generator[Any, None, Any]], seconds: float, spare_first: bool = False
) -> Generator[Any, None, Any]:
    """What `steps()` yields and returns. After so long a wait in all, it ends in TimeoutError.

    With `spare_first`, the first item is awaited however long it takes.
    """
    worker, done, waited = _Worker.taken(), False, 0.0
    try:
        worker.send(steps)
        while True:
            began = time.monotonic()
            kind, value = worker.receive(float("inf") if spare_first else seconds - waited)
            waited, spare_first = waited + time.monotonic() - began, False
            if done := kind != "item":
                break
            yield value
    finally:
        worker.rest() if done else worker.end()
    if kind == "error":
        raise value
    return value


def called(function: Callable[[], Any], seconds: float) -> Any:
    """The function's result, or TimeoutError."""
    return list(streamed(_Once(function), seconds))[0]


class _Once:
    def __init__(self, function: Callable[[], Any]) -> None:
        self._function = function

    def __call__(self) -> Generator[Any, None, None]:
        yield self._function()


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from workbench import apart; apart.work()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl+C is for the caller
        )
        self._owner, self._timer = os.getpid(), threading.Timer(0, self._retire)
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @classmethod
    def taken(cls) -> _Worker:
        with suppress(IndexError):
            while True:
                worker = _idle.pop()
                worker._timer.cancel()
                if worker._owner == os.getpid() and worker._process.poll() is None:
                    return worker
        return cls()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            _read(pipe, self._messages.put)
        self._messages.put(("lost", None))

    def send(self, request: Any) -> None:
        assert self._process.stdin
        with suppress(OSError):  # a process that has died is noticed by `receive`
            _write(self._process.stdin, request)

    def receive(self, seconds: float) -> tuple[str, Any]:
        deadline = time.monotonic() + seconds
        while not _is_cancelled.get()():
            try:
                message = self._messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if time.monotonic() > deadline:
                    raise TimeoutError from None
                continue
            if message[0] == "lost":
                raise MemoryError("The solver's process died. It may have run out of memory.")
            return message
        raise CancelledError

    def rest(self) -> None:
        self._timer = threading.Timer(_IDLE_SECONDS, self._retire)
        self._timer.daemon = True
        self._timer.start()
        _idle.append(self)

    def _retire(self) -> None:
        with suppress(ValueError):  # it has just been taken
            _idle.remove(self)
            self.end()

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()


def work() -> None:
    """The main function of the other process. It ends when its caller does."""
    global in_worker
    in_worker, replies = True, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the replies
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _read(sys.stdin.buffer, requests.put)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        steps = requests.get()
        try:
            running = steps()
            while True:
                _write(replies, ("item", next(running)))
        except StopIteration as end:
            _write(replies, ("result", end.value))
        except Exception as error:
            _write(replies, ("error", error))


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _read(pipe: IO[bytes], take: Callable[[Any], None]) -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            take(pickle.load(pipe))
