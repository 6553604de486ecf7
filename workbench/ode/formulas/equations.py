"""A problem's formulas in the solvers' standard form, differentiated once.

Time runs over τ in [0, 1], in segments. Free times and lengths are the last static unknowns. Each
integral in a constraint is an extra state. The `point` block holds what applies at all times, as
functions of z = (states, controls, static unknowns). The `ends` block holds the rest, as functions
of (the states at both ends of each segment, static unknowns). The readings have blocks of z
too. Constants stay inputs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import casadi as ca
import numpy as np

from workbench.model.formulas.arithmetic import minus, split, stacked, times, total
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.functions import SYMBOLIC_LOCK
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Measurement, Variable
from workbench.ode.formulas.pointwise import Block
from workbench.ode.symbols.edges import Edge, bounded
from workbench.ode.symbols.ends import Ends
from workbench.ode.symbols.inside import Inside
from workbench.ode.symbols.kinks import Lift
from workbench.ode.symbols.scopes import Along, Row, column, is_polynomial, named
from workbench.ode.symbols.shared import Blueprint, Shared

_ROUNDING = 1e-3  # a larger ε under a root is part of the model, as in an arc length


@dataclass(frozen=True, eq=False)
class Part:
    """A block with the names of its rows. Simple bounds come first, and sides of kinks last."""

    block: Block
    # The same, with two unknowns in place of all free times: the begin and the length of the
    # segment at hand. It keeps the Newton matrix linear in the number of phases.
    compact: Block
    equalities: tuple[str, ...]
    inequalities: tuple[str, ...]
    wording: np.ndarray  # the label of each row in each phase, or "" where the row is idle
    bounds: int
    kink_sides: int
    lifted: np.ndarray  # the unknowns that stand for kinks
    stood_for: ca.SX

    @cached_property
    def exact(self) -> ca.Function:
        """The values that the `lifted` unknowns stand for."""
        with SYMBOLIC_LOCK:
            return ca.Function("exact", self.block.inputs, [ca.densify(self.stood_for)])


@dataclass(frozen=True)
class Misfit:
    """Of the measurements that share their times, as the columns of one table do.

    In place of τ, its functions take one row: τ, t, each value, and each 1/σ.
    """

    measurements: tuple[Measurement, ...]
    block: Block
    model: ca.Function


class Equations:
    """The standard form of one problem structure. Immutable, and shared between runs."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, self.structure = blueprint, blueprint.structure
        self.timeline, self.segments = blueprint.timeline, len(blueprint.timeline.phases)
        self.sign = -1.0 if self.structure.maximize else 1.0
        self.free_time = bool(self.timeline.free_segments)
        self._shared = shared = Shared(blueprint)
        self._inside = inside = Inside(shared)
        ends = Ends(shared, inside)
        inside.complete()
        ends.complete()

        statics = stacked(ends.margins, *inside.drifts, shared.statics)
        self.states = len(inside.rates)
        self.controls = inside.controls.numel() + inside.slacks.numel()
        self.parameters = statics.numel()
        self.margins = self.parameters - shared.statics.numel()  # those that the user does not see
        self.drifts = slice(
            self.states + self.controls + ends.margins.numel(),
            self.states + self.controls + self.margins,
        )  # in z
        tallies = ca.SX.sym("q", self.states - inside.states.numel())
        z = stacked(inside.states, tallies, inside.controls, inside.slacks, statics)
        self._point_inputs = [z, shared.tau, shared.constants]
        self._note_switches(z)
        self.point = self._point_part(z)
        tables: dict[tuple[float, ...], list[Measurement]] = {}
        for measurement in self.structure.measurements:
            tables.setdefault(measurement.t, []).append(measurement)
        self.misfits = tuple(map(self._misfit, tables.values()))

        unknowns = [*chain(*ends.nodes), *split(statics)]
        z = stacked(*unknowns)
        places = {symbol.element_hash(): index for index, symbol in enumerate(unknowns)}
        self.anchored = [places[symbol.element_hash()] for symbol in ends.anchors]
        self.links = ends.links  # the first equality of the ends that joins two segments
        self.handovers = slice(ends.handovers[0], sum(ends.handovers))  # limits at later starts
        lifting = ends.margins, ends.margin_values
        groups = [ends.rows.cost, ends.rows.equalities, ends.rows.inequalities]
        self.ends = self._part(z, groups, ends.equalities, ends.bounds, ends.limits, lifting)

    def _note_switches(self, z: ca.SX) -> None:
        inside, recorder, shared = self._inside, self._inside.recorder, self._shared
        clock = shared.clock.unknowns
        # In a segment with given ends, t is known although its formula holds the free times.
        outer = [shared.names[name] for name in ("t0", "tf") if name in inside.uses]
        self._is_local = not any(ca.depends_on(time, clock) for time in outer)
        moving = z[: z.numel() - clock.numel() * self._is_local]
        # The corners of each table that is read by the clock alone, and its argument.
        self.timetables = [
            (table.corners[0], ca.Function("argument", self._point_inputs, [argument]))
            for table, argument in recorder.lookups
            if ca.depends_on(argument, shared.tau) and not ca.depends_on(argument, moving)
        ]
        jumps = [
            table.zigzag.symbolic(argument)
            for table, argument in recorder.lookups
            if table.zigzag and ca.depends_on(argument, stacked(z, shared.constants))
        ]
        self._switches = _distinct(recorder.switches + jumps)
        # For each switch, whether the unknowns move it, and whether only the clock does.
        self.movable_switches = np.array([ca.depends_on(s, z) for s in split(self._switches)], bool)
        self.clocked_switches = np.array(
            [not ca.depends_on(s, moving) for s in split(self._switches)], bool
        )
        self.roundings = recorder.roundings and ca.Function(
            "roundings", self._point_inputs[1:], [stacked(*recorder.roundings)]
        )
        self._angles = stacked(*recorder.angles)
        self.has_angles = bool(recorder.angles) and ca.depends_on(self._angles, inside.controls)
        self.timed = "t" in inside.uses or bool(self._blueprint.edges)

    def _point_part(self, z: ca.SX) -> Part:
        inside, recorder, clock = self._inside, self._inside.recorder, self._shared.clock
        self.closings = [len(recorder.norms) + row for row in recorder.closings]  # in g
        self.saturates = recorder.saturates
        self.norms = [self.states + inside.controls.numel() + i for i, _ in recorder.norms]  # in z
        norms, rows = [Row("norm >= 0", symbol) for _, symbol in recorder.norms], inside.rows
        inequalities = stacked(column(norms), rows.inequalities)

        def in_tau(pace: Any) -> list[ca.SX]:
            rates = times(pace, rows.rates)
            return [times(rows.cost, pace), stacked(rates, rows.equalities), inequalities]

        equalities = [Row(f"{row.label}′", row.value) for row in inside.rates] + inside.equalities
        lifting = inside.slacks, inside.slack_values
        bounds = norms + inside.bounds
        part = self._part(z, in_tau(clock.pace), equalities, bounds, inside.limits, lifting)
        if not (self._is_local and clock.unknowns.numel() > 2):
            return part
        begin, length = split(own := ca.SX.sym("own", 2))
        alike = stacked(*[begin] * len(clock.free_knots), *[length] * len(clock.free_lengths))
        groups = in_tau(clock.pace_with(length))
        if self.timed:
            groups = ca.substitute(groups, [clock.unknowns], [alike])
        z = stacked(z[: z.numel() - alike.numel()], own)
        return replace(part, compact=Block([z, *self._point_inputs[1:]], groups))

    def _part(
        self,
        z: ca.SX,
        groups: list[ca.SX],
        equalities: list[Row],
        bounds: list[Row],
        limits: list[Row],
        lifting: tuple[ca.SX, ca.SX],
    ) -> Part:
        inputs = [z, *self._point_inputs[1:]]
        block = Block(inputs, groups)
        kink_sides = block.counts[2] - len(bounds) - len(limits)
        given = bounds + limits + [Row(f"kink side {i + 1}", None) for i in range(kink_sides)]
        inequalities: dict[str, Row] = {}
        for index, row in enumerate(given):
            suffix = f" ({index + 1})" * (row.label in inequalities)
            wording = tuple(text and text + suffix for text in row.wording)
            inequalities[row.label + suffix] = Row(row.label + suffix, None, wording)
        everywhere = len(self.structure.phases)
        labelled = Row("the cost", None), *equalities, *inequalities.values()
        lifted = ca.jacobian_sparsity(z, lifting[0]).row() if lifting[0].numel() else []
        return Part(
            block,
            block,
            tuple(row.label for row in equalities),
            tuple(inequalities),
            np.array([row.wording or (row.label,) * everywhere for row in labelled], object).T,
            len(bounds),
            kink_sides,
            np.sort(np.array(lifted, dtype=np.intp)),
            lifting[1],
        )

    def _misfit(self, measurements: list[Measurement]) -> Misfit:
        shared, structure, count = self._shared, self.structure, len(measurements)
        (z, tau, constants), reading = self._point_inputs, ca.SX.sym("reading", 1 + 2 * count)
        t, *given = split(reading)
        names = shared.names | named(structure.states, split(self._inside.states)) | {"t": t}
        names |= {control.name: 0.0 for control in structure.controls}
        models, squares = [], []
        for measurement, value, weight in zip(measurements, given, given[count:]):
            own = measurement.model.names.intersection(structure.defined)
            formulas: list[Formula | None] = [
                measurement.model if own <= dict(phase.definitions).keys() else None
                for phase in structure.phases
            ]
            along = Along(structure, shared.clock, names, shared.functions, [own] * len(formulas))
            models.append(along.value(formulas))
            if measurement.scale:
                weight /= shared.number(measurement.scale)
            residual = times(weight, minus(models[-1], value))
            squares.append(times(residual, residual))
        inputs = [z, stacked(tau, reading), constants]
        block = Block(inputs, [total(squares), ca.SX(0, 1), ca.SX(0, 1)])
        model = ca.Function("model", inputs, [ca.densify(stacked(*models))])
        return Misfit(tuple(measurements), block, model)

    @cached_property
    def definitions(self) -> ca.Function:
        """In the order of `structure.defined`. Each is NaN in the phases that lack its name."""
        shared, structure = self._shared, self.structure
        with SYMBOLIC_LOCK:
            names = Along(structure, shared.clock, self._inside.names, shared.functions).names
            known = [
                {*dict(p.definitions), *(c.name for c in p.controls)} for p in structure.phases
            ]
            values = [
                shared.clock.during(
                    [i for i, own in enumerate(known) if name in own], names[name], math.nan
                )
                for name in structure.defined
            ]
            return ca.Function("definitions", self._point_inputs, [ca.densify(stacked(*values))])

    @cached_property
    def kept(self) -> tuple[list[str], Block]:
        """The path equalities that only a derivative stands for: their labels, and their rows."""
        rows = self._inside.kept
        with SYMBOLIC_LOCK:
            block = Block(self._point_inputs, [ca.SX(0), column(rows), ca.SX(0, 1)])
        return [row.label for row in rows], block

    @cached_property
    def switches(self) -> ca.Function:
        """The formulas at whose zeros a branch changes."""
        with SYMBOLIC_LOCK:
            return ca.Function("switches", self._point_inputs, [ca.densify(self._switches)])

    def turning_rates(self, index: int, constants: np.ndarray) -> np.ndarray:
        """The constant factors with which entry `index` of z enters a sin or cos."""
        z, *given = self._point_inputs
        with SYMBOLIC_LOCK:
            steady = [
                s for s in split(ca.jacobian(self._angles, z[index])) if not ca.depends_on(s, z)
            ]
            function = ca.Function("rates", given, [stacked(*steady)])
            middles = (np.arange(self.segments) + 0.5) / self.segments
            rates = np.abs([function(tau, constants).full() for tau in middles])
        return np.unique(rates[rates > 0])

    @cached_property
    def local_statics(self) -> np.ndarray:
        """For each segment, the static unknowns that the compact block takes, by their number."""
        timeline, segments = self.timeline, np.arange(self.segments)
        shared = self.point.compact.size - self.states - self.controls
        table = np.tile(np.arange(shared), (self.segments, 1))
        if shared < self.parameters:  # where a begin or length is given, any will do
            knots, lengths = timeline.free_knots, timeline.free_segments
            table[:, -2] += np.searchsorted(knots[:-1], segments)
            table[:, -1] += len(knots) - 1 + np.searchsorted(lengths[:-1], segments)
        return table

    @cached_property
    def idle(self) -> np.ndarray:
        """For each segment and row of the point block, whether the row has no meaning there."""
        return (self.point.wording == "")[list(self.timeline.phases)]

    @cached_property
    def labelled_columns(self) -> tuple[list[str], np.ndarray]:
        """The labels of the pointwise inequalities, and each one's row in each segment, or −1."""
        wording = self.point.wording[list(self.timeline.phases), self.point.block.inequalities]
        labels = list(filter(None, dict.fromkeys(wording.T.flat)))
        places = {label: index for index, label in enumerate(labels)}
        rows = np.full((len(labels), self.segments), -1)
        for (segment, row), label in np.ndenumerate(wording):
            if label:
                rows[places[label], segment] = row
        return labels, rows

    @cached_property
    def steered(self) -> np.ndarray:
        """For each pointwise inequality, whether a control enters it."""
        block = self.point.block
        controls = block.depends[block.inequalities, self.states : self.states + self.controls]
        return np.logical_or.reduce(controls, axis=1)

    @cached_property
    def reached(self) -> np.ndarray:
        """For each state and control, whether the control moves it, even through other states."""
        rates = self.point.block.depends[1 : 1 + self.states]
        reached = rates[:, self.states : self.states + self.controls]
        while ((further := reached | rates[:, : self.states] @ reached) != reached).any():
            reached = further
        return reached

    @cached_property
    def adrift(self) -> np.ndarray:
        """For each segment and state, whether no free control moves it there, as in a coast."""
        table = np.zeros((len(self.structure.phases), self.states), dtype=bool)
        for row, phase in zip(table, () if self.structure.is_classic else self.structure.phases):
            moved = {c.name for c in phase.controls if c not in self._blueprint.fixed}
            uses = {s.name: phase.behind(f.names) for s, f in zip(phase.states, phase.dynamics)}
            while further := {name for name, own in uses.items() if own & moved} - moved:
                moved |= further
            row[: len(uses)] = [name not in moved for name in uses]
        return table[list(self.timeline.phases)]

    @cached_property
    def mixed(self) -> np.ndarray:
        """The pointwise inequalities that hold a control and are no simple bounds."""
        return np.flatnonzero(self.steered[self.point.bounds :]) + self.point.bounds

    @property
    def layout(self) -> tuple:
        """Equal for two problems whose iterates fit each other."""
        structure = self.structure
        variables = *structure.states, *structure.controls, *structure.parameters
        rows = [(part.equalities, part.inequalities) for part in (self.point, self.ends)]
        return (
            tuple(variable.name for variable in variables),
            self.timeline.phases,
            self.timeline.free_segments,
            self.controls,
            self.parameters,
            *(len(r) for pair in rows for r in pair),
        )

    @property
    def row_labels(self) -> tuple[str, ...]:
        """Of the point block's rows, and then of the ends'."""
        point, ends = ((*part.equalities, *part.inequalities) for part in (self.point, self.ends))
        return "the running cost", *point, "the terminal cost", *ends

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether only the cost is curved in the controls, and that only as a square is."""
        return self.point.compact.is_quadratic(slice(self.states, self.states + self.controls))

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether the formulas along the horizon surely have no pole and no edge."""
        formulas = {formula for phase in self.structure.phases for formula in phase.formulas}
        return self.states == len(self.structure.states) and all(map(is_polynomial, formulas))

    @property
    def lifted(self) -> bool:
        return bool(self.point.lifted.size or self.ends.lifted.size)


def equations_of(
    problem: ODESnapshot,
    explicit: bool = False,
    lift: Lift = Lift.KINKS,
    closed: bool = False,
    edges: tuple[Edge, ...] = (),
    reduced: bool = True,
) -> Equations:
    """The standard form; problems that differ only in their constants mostly share one."""
    structure = bounded(problem.structure, edges)
    moving = (v for phase in structure.phases for v in (*phase.states, *phase.controls))
    boxed = (v for v in (*moving, *structure.parameters) if v.min and v.max)
    fixed = frozenset(v for v in boxed if len(set(limits_of(problem, v))) == 1)
    reductions = problem.reductions if reduced else ()
    blueprint = Blueprint(
        structure, fixed, problem.schedule.timeline, reductions, explicit, lift, closed, edges
    )
    with SYMBOLIC_LOCK:
        equations = _compiled(replace(blueprint, lift=min(lift, Lift.KINKS)))
        if lift is Lift.ROUNDED_KINKS_TOO and equations.roundings:
            constants = [problem.constants[name] for name in problem.structure.constants]
            sizes = equations.roundings(0.5, constants).full()
            if sizes.min() >= 0 and sizes.max() <= _ROUNDING:
                return _compiled(blueprint)
        return equations


_compiled = lru_cache(maxsize=64)(Equations)


def limits_of(problem: ODESnapshot, variable: Variable) -> tuple[float, float]:
    lower = -math.inf if variable.min is None else problem.number(variable.min)
    return lower, math.inf if variable.max is None else problem.number(variable.max)


def _distinct(formulas: list[ca.SX]) -> ca.SX:
    """A column without repeats."""
    shared = ca.cse(stacked(*formulas)) if formulas[1:] else stacked(*formulas)
    return stacked(*{row.element_hash(): row for row in split(shared)}.values())
