"""The folder in which a sweep keeps each result as it arrives."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from workbench.display import as_json
from workbench.errors import ProblemError, shown
from workbench.model.data.sources import write_atomically
from workbench.storage.archive import load_solution
from workbench.studies.sweeps.plan import Outcome, Plan

_FORMAT = 1
_RETRIED = ("crashed", "error")  # faults that need not come again


class Store:
    """Point n has its row in n.json and its solution in n.npz."""

    def __init__(self, plan: Plan, folder: str | os.PathLike | None) -> None:
        self.rows: dict[int, dict[str, Any]] = {}
        self.folder = Path(tempfile.mkdtemp(prefix="sweep-") if folder is None else folder)
        if folder is None:
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
            return
        self._claim(plan)
        for index in range(len(plan.points)):
            try:
                row = json.loads(self.path(index, ".json").read_bytes())
                if row["status"] in _RETRIED or (row["success"] and not self.path(index).is_file()):
                    continue
            except (FileNotFoundError, ValueError, LookupError, TypeError):
                continue  # absent or damaged, so it is solved again
            self.rows[index] = row

    def _claim(self, plan: Plan) -> None:
        """Take an empty folder, or one that this same sweep has written to."""
        self.folder.mkdir(parents=True, exist_ok=True)
        marker = self.folder / "sweep.json"

        def identity(labels: dict[str, str]) -> bytes:
            return as_json({"format": _FORMAT, "fingerprint": plan.fingerprint(labels)}).encode()

        if all(path.name.startswith(".") for path in self.folder.iterdir()):
            write_atomically(marker, identity({}))
        elif not (
            marker.is_file() and marker.read_bytes().strip() in map(identity, self._labels(plan))
        ):
            raise ProblemError(
                f"The folder {shown(str(self.folder), 200)} holds another sweep or other files. "
                "To resume, give the same problem, values and settings; else give a new folder."
            )

    def _labels(self, plan: Plan) -> Iterator[dict[str, str]]:
        """The labels that the fingerprint may hold.

        It is written without any. Older folders have those of the constants in it, and their
        saved runs tell what these were, should the problem have been reworded since.
        """
        yield {}
        yield {constant.name: constant.label for constant in plan.problem.declared}
        for path in sorted(self.folder.glob("*.npz")):
            with suppress(ProblemError):
                yield {c.name: c.label for c in load_solution(path).problem.declared}
                return

    def path(self, index: int, suffix: str = ".npz") -> Path:
        return self.folder / f"{index:05}{suffix}"

    def add(self, index: int, outcome: Outcome) -> None:
        # The row comes last, since it marks the point as done.
        if outcome.saved is not None:
            write_atomically(self.path(index), outcome.saved)
        text = as_json(outcome.row)
        write_atomically(self.path(index, ".json"), text.encode())
        self.rows[index] = json.loads(text)
