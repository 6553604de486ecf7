"""The peers for ODE problems: CasADi with IPOPT, and with FATROP.

Both get the workbench's own discretisation (Radau, three stages, an even mesh in each phase) as
one SX graph with exact derivatives, start from the problem's guess, and have their unknowns scaled
by its magnitudes. The constants are parameters of the graph, so that a re-solve builds nothing
again. FATROP takes one phase only.
"""

from __future__ import annotations

import time
from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.guess import plain_guess
from workbench.ode.formulas.instance import Formulation, Instance, Trajectory
from workbench.ode.formulas.jumps import time_breaks
from workbench.ode.symbols.kinks import Lift

_TOL = 1e-8
_IPOPT = {
    "tol": _TOL,
    "bound_relax_factor": 1e-10,
    # MUMPS's own scaling makes some free-time problems a hundred times slower.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "max_iter": 1000,
    "max_cpu_time": 60.0,
    "print_level": 0,
    "sb": "yes",
}
_FATROP = {"tol": _TOL, "max_iter": 300, "print_level": 0}


@dataclass(frozen=True)
class Result:
    success: bool
    objective: float
    iterations: int
    seconds: float
    x: np.ndarray


def sizes_of(instance: Instance, guess: Trajectory) -> np.ndarray:
    """Each unknown's magnitude in the guess, or else that of its bounds."""
    magnitude = np.abs(np.vstack([guess.points(), guess.at(np.zeros(1))])).max(axis=0)
    box = np.maximum(np.abs(instance.lower), np.abs(instance.upper))
    return np.where(magnitude > 1e-12, magnitude, np.where(np.isfinite(box), box, 1.0))


class Peer:
    """Builds the nonlinear program; `seconds` is how long that took."""

    def __init__(self, problem: ODESnapshot, intervals: int, solver: str = "ipopt") -> None:
        began = time.process_time()
        self._instance = instance = Instance(problem, form=Formulation(Lift.NOTHING))
        grid = instance.grid(intervals * instance.equations.segments)
        self._grid = grid.through(time_breaks(instance))
        self._staged = solver == "fatrop"
        guess = plain_guess(instance, self._grid)
        self._sizes = sizes_of(instance, guess)
        self._constants = ca.SX.sym("c", len(instance.constants))
        self._unknowns: list[ca.SX] = []
        self._places: list[np.ndarray] = []  # each unknown's entry of z
        self._segments: list[np.ndarray] = []  # and the segment whose bounds it has
        self._guess: list[np.ndarray] = []
        self._rows: list[tuple[ca.SX, bool]] = []
        cost = self._stages(guess) if self._staged else self._whole(guess)
        equal = [is_equal for row, is_equal in self._rows for _ in range(row.numel())]
        self._upper_rows = np.where(equal, 0.0, np.inf)
        options: dict = {"print_time": False, "show_eval_warnings": False}
        if self._staged:
            options |= {"fatrop": _FATROP, "structure_detection": "auto", "equality": equal}
        else:
            options["ipopt"] = _IPOPT | {"compl_inf_tol": _TOL / intervals}
        program = {
            "x": ca.veccat(*self._unknowns),
            "p": self._constants,
            "f": cost,
            "g": ca.veccat(*(row for row, _ in self._rows)),
        }
        self._solver = ca.nlpsol("peer", solver, program, options)
        self.seconds = time.process_time() - began

    def solve(self, problem: ODESnapshot | None = None, start: Result | None = None) -> Result:
        """Solve, with the constants of `problem` and from an earlier result if these are given."""
        instance = Instance(problem, form=Formulation(Lift.NOTHING)) if problem else self._instance
        places = np.concatenate(self._places)
        sizes = self._sizes[np.abs(places) - 1]
        segments = np.arange(self._grid.segments)
        boxes = np.broadcast_to(instance.box(segments), (2, len(segments), len(self._sizes)))
        box = boxes[:, np.concatenate(self._segments), np.abs(places) - 1]
        # An equality holds what is fixed.
        lower, upper = (
            np.where((places > 0) & (box[0] < box[1]), box, [[-np.inf], [np.inf]]) / sizes
        )
        first = start.x if start else np.concatenate(self._guess) / sizes
        began = time.process_time()
        found = self._solver(
            x0=first, p=instance.constants, lbx=lower, ubx=upper, lbg=0, ubg=self._upper_rows
        )
        seconds, stats = time.process_time() - began, self._solver.stats()
        objective = instance.equations.sign * float(found["f"])
        return Result(
            stats["success"], objective, stats["iter_count"], seconds, found["x"].full().ravel()
        )

    def _new(
        self, group: slice, guess: np.ndarray, bounded: np.ndarray | bool = True, segment: int = 0
    ) -> ca.SX:
        """Unknowns for some entries of z, with one column for each row of the guess."""
        guess, index = np.atleast_2d(guess), np.arange(group.start, group.stop)
        self._unknowns.append(ca.SX.sym("v", len(index), len(guess)))
        # A negative place marks an unknown without bounds.
        self._places.append(
            (np.where(bounded, 1, -1) * np.tile(index + 1, (len(guess), 1))).ravel()
        )
        self._segments.append(np.full(guess.size, segment))
        self._guess.append(guess.ravel())
        return ca.diag(ca.DM(self._sizes[group])) @ self._unknowns[-1]

    def _bounded(self) -> np.ndarray:
        """Bounds hold at every point, but for a state at a given final value."""
        instance = self._instance
        bounded = np.ones((len(self._grid.tau), instance.controls.stop), dtype=bool)
        bounded[-1, instance.states] = np.isnan(instance.given("final"))
        return bounded

    def _collocate(
        self, left: ca.SX, points: ca.SX, statics: ca.SX, first: int
    ) -> tuple[ca.SX, list]:
        """The cost and the rows of the intervals from `first` on, as many as `points` fill."""
        grid, part = self._grid, self._instance.equations.point
        block, count, states = part.block, points.size2(), left.numel()
        span = slice(3 * first, 3 * first + count)
        z = ca.vertcat(points, ca.repmat(statics, 1, count))
        values = block.values.map(count)(
            z, self._instance.evaluation_tau(grid)[None, span], self._constants
        )
        y = ca.horzcat(left, points[:states, :])
        slopes = ca.horzcat(
            *(y[:, k : k + 4] @ grid.scheme.derivative.T for k in range(0, count, 3))
        )
        defects = ca.diag(ca.DM(1 / self._sizes[:states])) @ (
            slopes - values[1 : 1 + states, :] @ ca.diag(ca.DM(grid.widths.repeat(3)[span]))
        )
        live = np.flatnonzero(~self._instance.equations.idle[grid.interval_segments[first]])
        equal = live[(live > states) & (live < block.equalities.stop)].tolist()
        general = live[live >= block.inequalities.start + part.bounds].tolist()
        rows = [
            (defects, True),
            (values[equal, :], True),
            (values[general, :], False),
        ]
        return values[0, :] @ grid.weights[span], rows

    def _ends(self, *unknowns: ca.SX) -> tuple[ca.SX, list]:
        part = self._instance.equations.ends
        values = ca.vertsplit(part.block.values(ca.vertcat(*unknowns), 0, self._constants))
        rows = [(row, True) for row in values[part.block.equalities]]
        return values[0], rows + [
            (row, False) for row in values[part.block.inequalities][part.bounds :]
        ]

    def _whole(self, guess: Trajectory) -> ca.SX:
        instance, grid, width = self._instance, self._grid, self._instance.controls.stop
        statics, cost, ends, rights = self._new(instance.parameters, guess.parameters), 0, [], []
        for segment, (first, last) in enumerate(pairwise(grid.knots)):
            span = slice(3 * first, 3 * last)
            left = self._new(instance.states, guess.states[grid.end_rows[2 * segment]], False)
            points = self._new(
                slice(0, width), guess.points()[span, :width], self._bounded()[span], segment
            )
            running, rows = self._collocate(left, points, statics, first)
            cost, self._rows = cost + running, self._rows + rows
            ends += [left, points[: left.numel(), -1]]
            rights.append(points[: left.numel(), 2::3])
        terminal, rows = self._ends(*ends, statics)
        self._rows += rows
        at_breaks, idle = ca.horzcat(ends[0], *rights), ca.SX(instance.equations.controls, 1)
        for misfit, data in instance.readings:
            states = at_breaks[:, grid.breaks_at(data[:, 0]).tolist()]
            z = ca.vertcat(states, ca.repmat(ca.vertcat(idle, statics), 1, len(data)))
            cost += ca.sum2(misfit.block.values.map(len(data))(z, data.T, self._constants))
        return cost + terminal

    def _stages(self, guess: Trajectory) -> ca.SX:
        """FATROP's form: a stage's state is the left end and the static unknowns."""
        instance, width, bounded = self._instance, self._instance.controls.stop, self._bounded()
        z = guess.points()[:, :width]

        def node(index: int) -> tuple[ca.SX, ca.SX]:
            states = self._new(instance.states, guess.states[3 * index], False)
            return states, self._new(instance.parameters, guess.parameters, index == 0)

        cost, (left, statics), opening = 0, node(0), []
        first, first_statics = left, statics
        for index in range(self._grid.intervals):
            span = slice(3 * index, 3 * index + 3)
            points = self._new(slice(0, width), z[span], bounded[span])
            own, carried = self._unknowns[-1][: left.numel(), -1], self._unknowns[-2]
            running, rows = self._collocate(left, points, statics, index)
            left, statics = node(index + 1)
            self._rows += [
                (self._unknowns[-2] - own, True),
                (self._unknowns[-1] - carried, True),
                *rows,
            ]
            if index == 0:
                opening = [
                    row for row in self._ends(first, left, first_statics)[1] if self._opens(row[0])
                ]
                self._rows += opening
            cost += running
        terminal, rows = self._ends(first, left, statics)
        self._rows += [row for row in rows if not self._opens(row[0])]
        return cost + terminal

    def _opens(self, row: ca.SX) -> bool:
        return ca.depends_on(row, self._unknowns[0])
