"""Counterparts of Tables 1 to 4 in Kunisch and Lu, beside the printed values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.elliptic.discretisation.grid import Grid, SineSpace
from workbench.elliptic.iterate import EllipticIterate
from workbench.elliptic.semismooth import SemismoothNewton
from workbench.model.elliptic.problem import EllipticProblem
from workbench.model.files import example

MESH = 32
START_SIZES, ALPHAS = (0.1, 1, 10, 100, 1000), (1e-1, 1e-2, 1e-3, 1e-4)
# As printed in the paper. The errors are those of y, p and β.
_TABLE_1 = (
    ("1.982", "4.195e-1", "5.183e-2", "5.371e-3", "2.812e-7", "0"),
    ("3.575", "3.877e-1", "2.534e-2", "3.437e-3", "4.974e-8", "0"),
    ("1.982e-1", "3.094e-1", "1.626e-1", "1.718e-3", "4.236e-7", "0"),
)
_TABLE_2 = ((5, 6, 6, 7), (5, 6, 6, 8), (5, 7, 8, 26), (6, 7, 9, 37), (6, 8, 12, "NA"))
_TABLE_3 = {"laplace_ball": (3, 3, 10), "laplace_ball_small_alpha": (3, 3, 4, 9)}
_TABLE_4 = (
    ("7.726e-5", "1.107e-6", "1.393e-8", "3.749e-14", "2.349e-20"),
    ("2.636e-5", "2.912e-7", "5.148e-10", "1.517e-15", "1.475e-20"),
    ("1.844e-5", "2.613e-7", "3.628e-9", "1.282e-13", "9.158e-21"),
)
_FIELDS = {"y": "y", "p": "p", "β": "beta"}


@dataclass(frozen=True)
class Table:
    """A table so far. Each row starts with its label, and `done` rises to 1."""

    title: str
    note: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...] = ()
    done: float = 0.0

    def plus(self, done: float, *rows: Sequence[Any]) -> Table:
        return replace(self, rows=self.rows + tuple(tuple(map(str, r)) for r in rows), done=done)


def first_example(alpha: float, n: int = MESH) -> EllipticProblem:
    """The paper's Example 1. Its p* is cut to zero on the boundary, and Δ is the discrete one."""
    grid = Grid(n, 2)
    x, y = grid.nodes.reshape(2, *grid.shape)[:, 1:-1, 1:-1]
    waves = [np.sin(4 * np.pi * x * y), np.sin(8 * np.pi * x * y) + x * (1 - x) * y * (1 - y)]
    p = np.pad(alpha * np.array(waves), [(0, 0), (1, 1), (1, 1)])
    u = p / np.maximum(alpha, np.hypot(*p))
    target = SineSpace(grid, 1.0, 0.0).state(u.reshape(2, -1))[0].reshape(p.shape)
    neighbours = p[:, 2:, 1:-1] + p[:, :-2, 1:-1] + p[:, 1:-1, 2:] + p[:, 1:-1, :-2]
    target[:, 1:-1, 1:-1] += n**2 * (4 * p[:, 1:-1, 1:-1] - neighbours)
    return EllipticProblem(title="Kunisch and Lu's Example 1", alpha=alpha, target=target)


def distance(a: EllipticIterate, b: EllipticIterate, field: str, weights: np.ndarray) -> float:
    """The L² distance between one field of two iterates."""
    return float(np.sqrt(np.sum((getattr(a, field) - getattr(b, field)) ** 2 * weights)))


def _decay(label: str, errors: Sequence[float]) -> list[list[str]]:
    ratios = [f"{b / a:.1e}" if a else "" for a, b in zip(errors, errors[1:])]
    return [[label, *(f"{error:.1e}" for error in errors)], ["ratio", "", *ratios]]


def table_1() -> Iterator[Table]:
    problem = first_example(1e-3)
    exact = SemismoothNewton(mesh=MESH, tol=1e-14).solve(problem)
    solver = SemismoothNewton(mesh=MESH, algorithm="plain", start_size=1, tol=1e-12)
    iterates = list(solver.iterate(problem))[1:]
    table = Table(
        "Table 1: errors of Algorithm 1 on Example 1, α = 0.001",
        "The paper names no mesh, norm or size of start, so the digits differ; the collapse of the "
        f"ratios is the same. Here: {MESH}², L² norms, and a random start of size α.",
        ("step", *map(str, range(1, max(len(iterates), len(_TABLE_1[0])) + 1))),
    )
    for (symbol, field), printed in zip(_FIELDS.items(), _TABLE_1):
        errors = [distance(own, exact.last, field, exact.mesh.weights) for own in iterates]
        table = table.plus(1, *_decay(f"‖{symbol} − {symbol}*‖", errors), ["printed", *printed])
    yield table


def table_2() -> Iterator[Table]:
    table = Table(
        "Table 2: steps on Example 1, as Algorithm 1 / printed / globalised",
        "Counts depend on the random start, the mesh and the tolerance, which the paper does not "
        "give. In both, Algorithm 1 suffers from far starts at small α; the globalised method does "
        "not. A word is the status of a run that failed within 60 steps.",
        ("start", *(f"α = {alpha:g}" for alpha in ALPHAS)),
    )
    problems = [first_example(alpha) for alpha in ALPHAS]
    for index, (size, printed) in enumerate(zip(START_SIZES, _TABLE_2), 1):
        row = [f"{size:g} α rand"]
        for problem, count in zip(problems, printed):
            solver = SemismoothNewton(mesh=MESH, start_size=size, max_steps=60, algorithm="plain")
            plain = solver.solve(problem)
            solver.algorithm = "globalised"
            ours = [s.iterations if s.success else s.status for s in (plain, solver.solve(problem))]
            row.append(f"{ours[0]} / {count} / {ours[1]}")
        yield (table := table.plus(index / len(START_SIZES), row))


def table_3() -> Iterator[Table]:
    table = Table(
        "Table 3: steps of Algorithm 2 at each α, with ρ = 0.1",
        "While the bound is inactive the problem is linear: one step resets β and one solves it. "
        "The paper counts three, and does not give its stopping rule. The work gathers at the "
        f"last values of α in both. Here: {2 * MESH}² and a random start of size α.",
        ("final α", *(f"α = {alpha:g}" for alpha in ALPHAS), "status"),
    )
    solver = SemismoothNewton(mesh=2 * MESH, algorithm="continuation", start_size=1, max_steps=60)
    for index, (name, printed) in enumerate(_TABLE_3.items(), 1):
        solution = solver.solve(example(name))
        taken = [step.alpha for step in solution.steps[1:]]
        counts = [np.isclose(taken, alpha).sum() or "" for alpha in ALPHAS]
        row = [f"{solution.problem.alpha:g}", *counts, solution.status]
        yield (table := table.plus(index / len(_TABLE_3), row, ["printed", *printed]))


def table_4() -> Iterator[Table]:
    table = Table(
        "Table 4: changes between steps of Algorithm 1 on the Lamé system",
        "With the printed data the bound is never active, so the first step solves the problem and "
        "the printed steps 6 to 10 cannot be reproduced. With α = 0.001 the bound is active, and "
        f"the ratios collapse as printed. Here: the last five steps on {MESH // 2}², in L² norms.",
        ("", *(f"last − {k}" for k in range(4, 0, -1)), "last"),
    )
    problem = example("lame_incompressible")
    solver = SemismoothNewton(mesh=MESH // 2, algorithm="plain", tol=1e-11)
    for index, alpha in enumerate((1e-2, 1e-3), 1):
        problem.set_constants(alpha=alpha)
        iterates = list(run := solver.iterate(problem))[-6:]
        solution = run.finish()
        largest = np.hypot(*solution.last.u).max()
        facts = f"steps: {solution.iterations}", f"max |u| = {largest:.3f}"
        rows = [[f"α = {alpha:g}", solution.status, *facts, f"{solution.active_area:.0%} active"]]
        for (symbol, field), printed in zip(_FIELDS.items(), _TABLE_4 if iterates[2:] else ()):
            pairs = zip(iterates, iterates[1:])
            changes = [distance(a, b, field, solution.mesh.weights) for a, b in pairs]
            rows += [*_decay(f"change of {symbol}", changes), ["printed", *printed]]
        yield (table := table.plus(index / 2, *rows))


TABLES = {"Table 1": table_1, "Table 2": table_2, "Table 3": table_3, "Table 4": table_4}
