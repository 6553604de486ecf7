"""YAPSS on its default mesh of 10 × 10 points, and MAPTOR, which adapts its mesh.

Both solve with IPOPT. They get the workbench's standard form of a problem with one phase, its plain
guess, and unknowns scaled by that guess. Making those is not counted in their time.
"""

from __future__ import annotations

import multiprocessing
import time
import warnings
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from ode import ANSWERS, NAMES, error, example, ours, table
from ode_peers import Result, sizes_of

import workbench as wb
from workbench.model.ode.snapshot import ODESnapshot
from workbench.ode.formulas.guess import plain_guess
from workbench.ode.formulas.instance import Formulation, Instance
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.symbols.kinks import Lift

_SECONDS = 20.0
_HEADER = "Problem", "Time", "Error", "Peer's time", "Error", "Gain"


class Form:
    """Rows of the dynamics and of the ends, with the bounds on them. Time runs from 0 to 1."""

    def __init__(self, problem: ODESnapshot) -> None:
        self.instance = instance = Instance(problem, form=Formulation(Lift.NOTHING))
        self.guess = plain_guess(instance, instance.grid(25))
        self.sizes, equations = sizes_of(instance, self.guess), instance.equations
        self.point, self.ends = equations.point.block, equations.ends.block
        self.path, self.path_upper = self._general(equations.point, 1 + equations.states)
        self.events, self.events_upper = self._general(equations.ends, 1)

    @staticmethod
    def _general(part: Any, first: int) -> tuple[list[int], list[float]]:
        """The rows that are no simple bounds, and their upper limits. The lower ones are 0."""
        equal = list(range(first, part.block.equalities.stop))
        unequal = list(range(part.block.inequalities.start + part.bounds, sum(part.block.counts)))
        return equal + unequal, [0.0] * len(equal) + [np.inf] * len(unequal)


def yapss_solver(problem: ODESnapshot) -> Callable[[], Result]:
    import yapss
    from yapss.math.wrapper import SXW

    form = Form(problem)
    instance, sizes = form.instance, form.sizes
    groups = instance.states, instance.controls, instance.parameters
    nx, nu, ns = (group.stop - group.start for group in groups)

    def rows(block: Any, z: list, tau: Any) -> list:
        """YAPSS calls with its wrapped symbols, and with numbers."""
        entries = [np.ravel(entry)[0] for entry in (*z, tau)]
        if any(isinstance(entry, SXW) for entry in entries):
            *z, tau = (entry._value if isinstance(entry, SXW) else entry for entry in entries)
            found = block.values(ca.vertcat(*z), tau, instance.constants)
            return [SXW(row) for row in ca.vertsplit(found)]
        *z, tau = np.broadcast_arrays(*map(np.atleast_1d, (*z, tau)))
        values = tabulate(
            block.values, np.transpose(z).astype(float), tau * 1.0, instance.constants
        )[0]
        return list(values.T if len(values) > 1 else values[0])

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        found = rows(form.point, [*phase.state, *phase.control, *arg.parameter], phase.time)
        phase.integrand[:], phase.dynamics[:] = found[:1], found[1 : 1 + nx]
        if form.path:
            phase.path[:] = [found[row] for row in form.path]

    def at_ends(arg: Any) -> list:
        phase = arg.phase[0]
        return rows(form.ends, [*phase.initial_state, *phase.final_state, *arg.parameter], 0.0)

    def objective(arg: Any) -> None:
        arg.objective = at_ends(arg)[0] + arg.phase[0].integral[0]

    def discrete(arg: Any) -> None:
        found = at_ends(arg)
        arg.discrete = [found[row] for row in form.events]

    def solve() -> Result:
        began = time.process_time()
        own = yapss.Problem(
            name="peer", nx=[nx], nu=[nu], ns=ns, nq=[1], nh=[len(form.path)], nd=len(form.events)
        )
        own.functions.continuous, own.functions.objective = continuous, objective
        own.functions.discrete = discrete
        bounds, guess, scale = own.bounds.phase[0], own.guess.phase[0], own.scale.phase[0]
        bounds.initial_time.lower = bounds.initial_time.upper = 0.0
        bounds.final_time.lower = bounds.final_time.upper = 1.0
        for limits, group in zip((bounds.state, bounds.control, own.bounds.parameter), groups):
            limits.lower, limits.upper = instance.lower[group], instance.upper[group]
        for limits, upper in (
            (bounds.path, form.path_upper),
            (own.bounds.discrete, form.events_upper),
        ):
            limits.lower, limits.upper = np.zeros(len(upper)), upper
        guess.time = tau = np.linspace(0, 1, 26)
        z = form.guess.at(tau).T
        guess.state, guess.control, own.guess.parameter = (
            z[groups[0]],
            z[groups[1]],
            z[groups[2], 0],
        )
        scale.state = scale.dynamics = sizes[instance.states]
        scale.control, own.scale.parameter = sizes[instance.controls], sizes[instance.parameters]
        own.ipopt_options.print_level, own.ipopt_options.sb = 0, "yes"
        own.ipopt_options.max_cpu_time = _SECONDS
        found = own.solve()
        success, seconds = found.nlp_info.ipopt_status in (0, 1), time.process_time() - began
        return Result(success, instance.equations.sign * found.objective, 0, seconds, np.empty(0))

    return solve


def maptor_solver(problem: ODESnapshot) -> Callable[[], Result]:
    import maptor

    form = Form(problem)
    instance, sizes = form.instance, form.sizes
    states, controls, statics = instance.states, instance.controls, instance.parameters
    boxes = [
        tuple(float(end) if np.isfinite(end) else None for end in ends)
        for ends in zip(instance.lower / sizes, instance.upper / sizes)
    ]

    def solve() -> Result:
        began, own = time.process_time(), maptor.Problem("peer")
        phase = own.set_phase(1)
        tau = phase.time(initial=0.0, final=1.0)
        x = [phase.state(f"x{i}", boundary=box) for i, box in enumerate(boxes[states])]
        u = [phase.control(f"u{i}", boundary=box) for i, box in enumerate(boxes[controls])]
        q = [own.parameter(f"q{i}", boundary=box) for i, box in enumerate(boxes[statics])]
        z = ca.vertcat(*(1 * entry for entry in (*x, *u, *q))) * sizes
        found = form.point.values(z, 1 * tau, instance.constants)
        phase.dynamics({state: found[1 + i] / sizes[i] for i, state in enumerate(x)})
        ends = ca.vertcat(*(state.initial for state in x), *(state.final for state in x), *q)
        ends = form.ends.values(
            ends * np.r_[sizes[states], sizes[states], sizes[statics]], 0, instance.constants
        )
        for add, values, chosen, upper in (
            (phase.path_constraints, found, form.path, form.path_upper),
            (phase.event_constraints, ends, form.events, form.events_upper),
        ):
            for row, limit in zip(chosen, upper):
                add(values[row] >= 0 if limit else values[row] == 0)
        own.minimize(ends[0] + phase.add_integral(found[0]))
        breaks, degree = np.linspace(0, 1, 6), 5
        phase.mesh([degree] * 5, 2 * breaks - 1)
        pieces = [
            (form.guess.at(np.linspace(a, a + 0.2, degree + 1)) / sizes).T for a in breaks[:-1]
        ]
        phase.guess([z[states] for z in pieces], [z[controls, :-1] for z in pieces])
        if q:
            own.parameter_guess(**{f"q{i}": value for i, value in enumerate(pieces[0][statics, 0])})
        options = {
            "ipopt.print_level": 0,
            "ipopt.sb": "yes",
            "print_time": 0,
            "ipopt.max_cpu_time": _SECONDS,
        }
        status = maptor.solve_adaptive(own, nlp_options=options, show_summary=False).status
        objective = instance.equations.sign * status["objective"]
        return Result(status["success"], objective, 0, time.process_time() - began, np.empty(0))

    return solve


def _row(name: str, peer: Callable[[ODESnapshot], Callable[[], Result]], repeats: int) -> list:
    load, exact, times = example(name), ANSWERS[name]["objective"], []
    solve = peer(load())
    ours(load, wb.CentralPath())  # so that neither side's imports are counted
    peer(example("hager_lq")())()
    for _ in range(repeats):
        own, solution = ours(load, wb.CentralPath())
        with warnings.catch_warnings(action="ignore"):
            result = solve()
        times.append([own.setup + own.first, 1e3 * result.seconds])
        if not result.success:
            break
    mine, theirs = np.median(times, axis=0).tolist()
    gain = theirs / mine if result.success else ""
    return [name, mine, error(solution, exact), theirs, error(result, exact), gain]


def beside_yapss() -> None:
    """From the text to an answer. YAPSS has its default mesh, whatever its error."""
    table(_HEADER, (_row(name, yapss_solver, 5) for name in NAMES), means=(5,))


def beside_maptor() -> None:
    """From the text to an answer. Both adapt their meshes, with a tolerance of 1e-6."""

    def row(name: str) -> list:
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # it has no time limit
            try:
                return pool.apply_async(_row, (name, maptor_solver, 1)).get(_SECONDS)
            except multiprocessing.TimeoutError:
                return [name, "", "", f"over {1e3 * _SECONDS:g}", "", ""]

    table(_HEADER, map(row, NAMES), means=(5,))
