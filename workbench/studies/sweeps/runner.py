"""Works through a plan's chains, and keeps each result as it arrives."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import loky
from tqdm import tqdm

from workbench.errors import ProblemError
from workbench.studies.sweeps.plan import Plan, Task, whole
from workbench.studies.sweeps.store import Store
from workbench.studies.sweeps.workers import Cluster, Processes, Workers


def run(
    plan: Plan, folder: str | os.PathLike | None, workers: int | None, client: Any, progress: bool
) -> Store:
    if client is not None and workers is not None:
        raise ProblemError("Give a number of local workers or a cluster, not both.")
    count = loky.cpu_count() if workers is None else whole(workers, "workers")
    store = Store(plan, folder)
    unfinished = [chain for chain in plan.chains if any(i not in store.rows for i in chain)]
    waiting = deque(_tasks(plan, store, chain) for chain in unfinished)
    running: dict[int, Iterator[tuple[int, Task]]] = {}
    count = min(count, len(waiting))
    pool = Cluster(client) if client is not None else Processes(count) if count > 1 else Workers()
    bar = tqdm(total=len(plan.points), initial=len(store.rows), unit="point", disable=not progress)
    with closing(pool), bar:
        while waiting or running:
            if waiting and len(running) < pool.capacity:
                chain = waiting.popleft()
                if following := next(chain, None):
                    running[following[0]] = chain
                    pool.submit(*following)
            else:
                index, outcome = pool.receive()
                store.add(index, outcome)
                waiting.appendleft(running.pop(index))
                bar.update()
    return store


def _tasks(plan: Plan, store: Store, chain: Sequence[int]) -> Iterator[tuple[int, Task]]:
    """The open points of a chain. Each must be in the store before the next is asked for."""
    neighbour: Path | None = None
    for index in chain:
        if index not in store.rows:
            yield index, plan.task(index, neighbour.read_bytes() if neighbour else None)
        if store.rows[index]["success"]:
            neighbour = store.path(index)
