"""Solutions as tables and in the formats of other programs."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.display import as_json
from workbench.errors import ProblemError, shown
from workbench.model.data.sources import write_atomically
from workbench.model.ode.structure import HIDDEN

if TYPE_CHECKING:
    import pandas as pd

PICTURES = (".svg", ".pdf", ".png")
_COMMON = (".npz", ".csv", ".html", ".json", *PICTURES)
SUFFIXES = {"ode": _COMMON, "elliptic": (*_COMMON, ".vtk", ".vtu")}


def suffix_of(path: str | os.PathLike, suffixes: Collection[str]) -> str:
    """The format that a file's name asks for."""
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        raise ProblemError(
            f"The name {shown(Path(path).name)} must end in one of {', '.join(suffixes)}."
        )
    return suffix


def save(solution: Any, path: str | os.PathLike) -> None:
    suffix = suffix_of(path, SUFFIXES[solution.problem.kind])
    writers: dict[str, Callable[[], bytes]] = {
        ".npz": solution.to_bytes,
        ".csv": lambda: csv_bytes(solution.to_csv()),
        ".html": lambda: solution.to_html().encode(),
        ".json": lambda: as_json(solution.report()).encode(),
        **dict.fromkeys(PICTURES, lambda: _picture(solution, suffix)),
        **dict.fromkeys((".vtk", ".vtu"), lambda: _vtk(solution, suffix)),
    }
    write_atomically(path, writers[suffix]())


def frame(solution: Any, t: Any = None) -> pd.DataFrame:
    import pandas as pd

    if solution.problem.kind == "ode":
        return pd.DataFrame(_time_columns(solution, t))
    if solution.times is None:
        if t is not None:
            raise ProblemError("An elliptic solution has no times.")
        return pd.DataFrame(_vertex_columns(solution, None))
    times = solution.times if t is None else np.asarray(t, dtype=float).ravel()
    slices = [pd.DataFrame({"t": own} | _vertex_columns(solution, own)) for own in times]
    return pd.concat(slices, ignore_index=True) if slices else pd.DataFrame()


def _vertex_columns(solution: Any, t: float | None) -> dict[str, Any]:
    points, _, fields = solution.nodal(t)
    columns = dict(zip("xyz", points.T))
    for name, values in fields.items():
        components = np.reshape(values, (len(points), -1)).T
        for index, component in enumerate(components):
            columns[f"{name}_{index + 1}" if len(components) > 1 else name] = component
    return columns


def _time_columns(solution: Any, t: Any) -> dict[str, Any]:
    """Slacks and multipliers exist only at the collocation times, and are NaN elsewhere."""
    last, structure = solution.last, solution.problem.structure
    ends = [
        end for end in last.mesh[[0, -1]] if np.abs(last.t - end).min() > 1e-12 * np.ptp(last.mesh)
    ]
    times = np.sort(np.r_[last.t, ends]) if t is None else np.asarray(t, dtype=float).ravel()
    names = [variable.name for variable in (*structure.states, *structure.controls)]
    names += [name for name in structure.defined if not name.startswith(HIDDEN)]
    columns = {"t": times} | {name: solution[name](times) for name in names}
    columns |= {name: np.full(len(times), value) for name, value in last.parameters.items()}
    columns |= {f"costate({v.name})": solution.costate(v.name)(times) for v in structure.states}
    if last.phases:
        ends = [end for _, end in last.phases.values()][:-1]
        columns["phase()"] = np.take(
            list(last.phases), np.searchsorted(ends, times - 1e-12 * np.ptp(last.mesh))
        )
    if t is None:
        rows = np.searchsorted(times, last.t).clip(max=len(times) - 1)
        for label in last.w:
            for key, series in (("w", last.w), ("eta", last.eta)):
                columns[f"{key}({label})"] = column = np.full(len(times), np.nan)
                column[rows] = series[label]
    return columns


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no text can be taken for a spreadsheet formula."""
    inert = table.rename(columns=_inert)
    for name in inert.select_dtypes(exclude=["number", "bool"]):
        inert[name] = inert[name].map(_inert)
    return inert.to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def csv_bytes(text: str) -> bytes:
    """Excel needs a byte-order mark to read anything but ASCII as UTF-8."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _picture(solution: Any, suffix: str) -> bytes:
    from workbench.plots import solution_plots
    from workbench.plots.paper import picture

    doubt = "" if solution.success else f"Not solved ({solution.status}), the last iterate"
    title = ": ".join(filter(None, [doubt, solution.problem.title]))
    return picture(solution_plots(solution), suffix, title)


def _vtk(solution: Any, suffix: str) -> bytes:
    import meshio

    def spatial(array: np.ndarray) -> np.ndarray:
        """VTK's points and vectors have three components."""
        array = np.asarray(array, dtype=float)
        return np.pad(array, [(0, 0), (0, 1)]) if array.shape[1:] == (2,) else array

    points, cells, fields = solution.nodal()
    # These formats know no time. The plain names hold the end, and numbered ones every time.
    for index, t in enumerate(() if solution.times is None else solution.times):
        fields |= {
            f"{name}_{index:04}_t={t:.6g}": own for name, own in solution.nodal(t)[2].items()
        }
    mesh = meshio.Mesh(
        spatial(points),
        [("triangle" if cells.shape[1] == 3 else "tetra", cells)],
        point_data={name: spatial(values) for name, values in fields.items()},
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"solution{suffix}")
        mesh.write(path)
        return path.read_bytes()
