"""Where the points of a sweep run: in this process, on local processes, or on a Dask cluster."""

from __future__ import annotations

import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import loky
import psutil

from workbench.errors import ProblemError, shown
from workbench.studies.sweeps.plan import Outcome, Task, failure, solve_point

_ATTEMPTS = 3  # a point that takes its worker down this often is taken to be the cause
_CRASHED = "The worker died each time it tried this point. It may have run out of memory."
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WAKE_SECONDS = 0.5  # a wait without a timeout cannot be interrupted on Windows


class Workers:
    """Runs up to `capacity` tasks at once. This base runs them in the calling process."""

    capacity = 1

    def __init__(self) -> None:
        # Each entry collects one finished task, in the thread that calls `receive`.
        self._finished: queue.SimpleQueue[tuple[int, Callable[[], Outcome | None]]]
        self._finished = queue.SimpleQueue()

    def submit(self, key: int, task: Task) -> None:
        self._finished.put((key, lambda: solve_point(task)))

    def receive(self) -> tuple[int, Outcome]:
        """Wait for any task, and return its key with its outcome."""
        while True:
            try:
                key, collect = self._finished.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            if (outcome := collect()) is not None:
                return key, outcome

    def close(self) -> None:
        """Abandon the tasks that are still running."""


class Processes(Workers):
    """Each process is a pool of its own, so that its death touches no other point."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.capacity = count
        self._idle: list[loky.ProcessPoolExecutor] = []
        self._busy: dict[int, loky.ProcessPoolExecutor] = {}

    def submit(self, key: int, task: Task, attempt: int = 1) -> None:
        pool = self._idle.pop() if self._idle else _new_pool()
        try:
            future = pool.submit(solve_point, task)
        except loky.BrokenProcessPool:  # it died while idle
            pool.shutdown(kill_workers=True)
            self.submit(key, task, attempt)
            return
        self._busy[key] = pool

        def collect() -> Outcome | None:
            if not isinstance(future.exception(), loky.BrokenProcessPool):
                self._idle.append(self._busy.pop(key))
                return future.result()
            self._busy.pop(key).shutdown(kill_workers=True)
            if attempt == _ATTEMPTS:
                return failure("crashed", _CRASHED)
            self.submit(key, task, attempt + 1)
            return None

        future.add_done_callback(lambda _: self._finished.put((key, collect)))

    def close(self) -> None:
        for pool in self._busy.values():
            pool.shutdown(kill_workers=True)
        for pool in self._idle:
            pool.shutdown()


def _new_pool() -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(
        1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _follow(parent: int) -> None:
    """End this worker when the sweep's process has gone, by whatever signal."""

    def watch() -> None:
        while psutil.pid_exists(parent) and os.getppid() == first:
            time.sleep(_WAKE_SECONDS)
        os._exit(1)

    first = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


class Cluster(Workers):
    """Dask itself gives the tasks of a lost worker to another."""

    capacity = 2_000

    def __init__(self, client: Any) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise ProblemError(
                'A cluster needs dask.distributed: run pip install ".[cluster]" in the project.'
            ) from None
        self._distributed, self._futures = distributed, dict[int, Any]()
        self._owned = not isinstance(client, distributed.Client)
        try:
            self._client = (
                distributed.Client(client, set_as_default=False) if self._owned else client
            )
        except (OSError, TypeError, ValueError) as error:
            raise ProblemError(f"Cannot reach a scheduler at {shown(client)}: {error}") from None

    def submit(self, key: int, task: Task) -> None:
        # Bound in a partial, so that Dask does not search the task for graph keys.
        self._futures[key] = future = self._client.submit(partial(solve_point, task), pure=False)

        def collect() -> Outcome | None:
            try:
                return self._futures.pop(key).result()
            except self._distributed.KilledWorker:
                return failure("crashed", _CRASHED)
            except CancelledError:
                raise ConnectionError(
                    "The cluster dropped the sweep. One that has a folder can be resumed."
                ) from None

        future.add_done_callback(lambda _: self._finished.put((key, collect)))

    def close(self) -> None:
        if self._owned:
            self._client.close()
        elif self._futures and self._client.status == "running":
            self._client.cancel(list(self._futures.values()))
