"""The result of a sweep: a table, a plot, and the solution at every point."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import pandas as pd

from workbench.display import as_json, printable
from workbench.errors import ProblemError
from workbench.model.data.sources import write_atomically
from workbench.storage.archive import load_solution
from workbench.storage.exports import csv_bytes, csv_text, suffix_of
from workbench.studies.sweeps.plan import SETTING, Plan
from workbench.studies.sweeps.store import Store

SWEEP_SUFFIXES = (".csv", ".html", ".json")
_FIRST = ("success", "status", "objective", "iterations", "seconds")


class Sweep:
    """`table` has a row for each point, and `axes` names its first columns, which were varied."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.problem, self._settings, self._store = plan.problem, plan.settings, store
        results = pd.DataFrame([store.rows[index] for index in range(len(plan.points))])
        others = [name for name in results if name not in (*_FIRST, "message")]
        results = results.reindex(columns=[*_FIRST, *others, "message"])
        results["objective"] = results["objective"].astype(float)
        points = pd.DataFrame(plan.points)

        def heading(key: str) -> str:
            """The bare name, unless another column has it."""
            name = key.removeprefix(SETTING)
            if name == key:
                return f"constants.{key}" if key in results else key
            return key if name in results or name in points else name

        self.axes = tuple(map(heading, points))
        self.table = pd.concat([points.set_axis(self.axes, axis=1), results], axis=1)

    @property
    def success(self) -> bool:
        """Whether every point was solved."""
        return bool(self.table["success"].all())

    def solution(self, row: int) -> Any:
        """The solution in this row of the table."""
        row = range(len(self.table))[row]
        if not self._store.path(row).exists():
            raise ProblemError(f"Row {row} has no solution: {self._store.rows[row]['message']}")
        return load_solution(self._store.path(row))

    def plot(self, column: str = "objective") -> Any:
        """A column against the values that were varied, as a HoloViews object."""
        from workbench.plots.sweep import plot_sweep

        return plot_sweep(self.table, self.axes, column)

    def report(self) -> dict[str, Any]:
        """The result as `workbench sweep --json` prints it."""
        return {"success": self.success, "rows": self.table.to_dict("records")}

    def to_html(self) -> str:
        """A report with the table, the plot and the problem, as a page that works offline."""
        from workbench.storage.report import page

        return page(self.problem, self._settings, self._html(rows=None), self.plot())

    def save(self, path: str | os.PathLike) -> None:
        """Write the table as .csv or .json, or a report as .html."""
        writers: dict[str, Callable[[], bytes]] = {
            ".csv": lambda: csv_bytes(csv_text(self.table)),
            ".html": lambda: self.to_html().encode(),
            ".json": lambda: as_json(self.report()).encode(),
        }
        write_atomically(path, writers[suffix_of(path, SWEEP_SUFFIXES)]())

    def _shown(self) -> pd.DataFrame:
        return self.table[[*self.axes, "status", "objective", "iterations"]]

    def _tally(self) -> str:
        return f"{self.table['success'].sum()} of {len(self.table)} solved"

    def _html(self, rows: int | None) -> str:
        table = self._shown().to_html(border=0, max_rows=rows, float_format="{:.10g}".format)
        return f"<p>{self._tally()}</p>{table}"

    def _repr_html_(self) -> str:
        return self._html(rows=20)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._tally()}>"

    def __str__(self) -> str:
        shown = self._shown()
        lines = [] if shown.empty else [shown.to_string(float_format="{:.10g}".format)]
        failed = self.table[~self.table["success"]].drop_duplicates("status")
        advice = [f"{row['status']} (row {n}): {row['message']}" for n, row in failed.iterrows()]
        return printable("\n".join([*lines, self._tally(), *advice]))
