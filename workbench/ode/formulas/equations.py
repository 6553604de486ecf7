"""A problem's formulas in the solvers' standard form, differentiated once.

Time runs over τ in [0, 1], and a free duration is the last static unknown. Each integral in a
constraint is an extra state. The `point` block holds what applies at all times, as functions of
z = (states, controls, static unknowns). The `ends` block holds the rest, as functions of
(initial states, final states, static unknowns). Constants stay inputs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from workbench.model.data.tables import Table
from workbench.model.formulas.formula import Formula
from workbench.model.ode.snapshot import ODESnapshot
from workbench.model.ode.structure import Constraint, ODEStructure, Variable
from workbench.ode.formulas.edges import Edge, bounded, guarded
from workbench.ode.formulas.kinks import Lift, Recorder, Rows
from workbench.ode.formulas.pointwise import SYMBOLIC_LOCK, Block

_ROUNDING = 1e-3  # a larger ε under a root is part of the model, as in an arc length
Labelled = list[tuple[str, Any]]
Limits = tuple[tuple[str, ...], ...]  # for each variable: which of "min", "max", "fixed" hold


@dataclass(frozen=True)
class Part:
    """A block with the names of its rows. Simple bounds come first, and sides of kinks last."""

    block: Block
    equalities: tuple[str, ...]
    inequalities: tuple[str, ...]
    bounds: int
    kink_sides: int
    lifted: np.ndarray  # the unknowns that stand for kinks
    exact: ca.Function  # the values that they stand for


class Equations:
    """The standard form of one problem structure. Immutable, and shared between runs."""

    def __init__(
        self,
        structure: ODEStructure,
        limits: Limits,
        explicit: bool,
        lift: Lift,
        closed: bool,
        edges: tuple[Edge, ...],
    ) -> None:
        self.structure = structure
        self.sign = -1.0 if structure.maximize else 1.0
        self.free_time = isinstance(structure.end, Variable)
        self._limits = dict(zip((v.name for v in _variables(structure)), limits))
        self._plain = structure.functions()
        self._constants, self._tau = ca.SX.sym("c", len(structure.constants)), ca.SX.sym("tau")
        self._static: dict[str, Any] = {"pi": math.pi} | _named(
            structure.constants, self._constants
        )
        self._start = structure.start.evaluate(self._static, self._plain)
        parameters = ca.SX.sym("p", len(structure.parameters))
        self._static |= _named((v.name for v in structure.parameters), parameters)
        if isinstance(structure.end, Variable):
            self._duration = ca.SX.sym("duration")
            parameters = ca.vertcat(parameters, self._duration)
        else:
            self._duration = structure.end.evaluate(self._static, self._plain) - self._start
        self._static["tf"] = self._start + self._duration
        self._build(parameters, explicit, lift, closed, edges)

    def _build(
        self, parameters: ca.SX, explicit: bool, lift: Lift, closed: bool, edges: tuple[Edge, ...]
    ) -> None:
        structure = self.structure
        states, first, last = (ca.SX.sym(name, len(structure.states)) for name in ("y", "y0", "y1"))
        controls = ca.SX.sym("u", len(structure.controls))
        inside = Recorder(
            self._plain, ca.vertcat(states, controls, parameters), controls, lift, closed
        )
        for table in structure.tables:
            if isinstance(table, Table) and table.has_corners:
                inside.watch(table)
        seen = guarded(
            states, self._tau, structure, edges, lambda f: f.evaluate(self._static, self._plain)
        )
        names = self._scope(seen, self._tau, inside.functions, controls)
        integrands: Labelled = []
        totals: list[ca.SX] = []

        def integral(formula: Formula) -> ca.SX:
            integrands.append(
                (f"integral({formula.text})", formula.evaluate(names, inside.functions))
            )
            totals.append(ca.SX.sym("total"))
            return totals[-1]

        outside = Recorder(self._plain, ca.vertcat(first, last, parameters), ca.SX(0, 1), lift)
        at_start = self._scope(first, 0.0, outside.functions)
        at_end = self._scope(last, 1.0, outside.functions)
        forms = {
            "initial": lambda formula: formula.evaluate(at_start, outside.functions),
            "final": lambda formula: formula.evaluate(at_end, outside.functions),
            "integral": integral,
        }

        def pointwise(formula: Formula) -> Any:
            return formula.evaluate(names, inside.functions)

        def boundary(formula: Formula) -> Any:
            return formula.evaluate(at_end, outside.functions, forms)

        terminal = self.sign * boundary(structure.terminal)
        end_equal, end_unequal = _relations(structure.boundary, boundary)
        path_equal, path_unequal = _relations(structure.path, pointwise)
        pinned, bounds = self._bounds(
            [*structure.states, *structure.controls],
            names | _named((v.name for v in structure.states), states),
        )
        rates = [(v.name, pointwise(f)) for v, f in zip(structure.states, structure.dynamics)]
        rates += integrands
        path_equal += pinned
        point = Rows(
            ca.SX(self.sign * pointwise(structure.running)),
            _column(rates),
            _column(path_equal),
            _column(bounds + path_unequal),
            ca.vertcat(ca.SX(0, 1), *(names[name] for name, _ in structure.definitions)),
        )
        slacks, slack_values = inside.resolve(point)

        # Collocation points miss one end of the horizon, where limits on the states hold as well.
        end, key = (last, "final") if explicit else (first, "initial")
        moving = [s for v, s in zip(structure.states, _split(end)) if getattr(v, key) is None]
        for (label, _), row in zip(bounds + path_unequal, _split(point.inequalities)):
            row = ca.substitute([row], [slacks], [slack_values])[0]
            row = ca.substitute([row], [states, self._tau], [end, ca.SX(float(explicit))])[0]
            if not ca.depends_on(row, controls) and ca.depends_on(
                row, ca.vertcat(parameters, *moving)
            ):
                end_unequal.append((f"{key}({label})", row))

        self.closings = [len(inside.norms) + row for row in inside.closings]  # in g
        self.saturates = inside.saturates
        self.norms = [len(rates) + controls.numel() + place for place, _ in inside.norms]  # in z
        bounds = [("norm >= 0", symbol) for _, symbol in inside.norms] + bounds
        point.inequalities = ca.vertcat(_column(bounds[: len(self.norms)]), point.inequalities)

        zeros = [ca.SX.sym("zero") for _ in totals]
        given = self._given("initial", first)
        given += [(f"{label} starts at 0", zero) for (label, _), zero in zip(integrands, zeros)]
        self.anchored = [i for i, v in enumerate(structure.states) if v.initial is not None]
        self.anchored += range(len(structure.states), len(rates))
        statics = _variables(structure)[len(structure.states) + len(structure.controls) :]
        pinned, end_bounds = self._bounds(statics, self._static)
        if self.free_time and "min" not in self._limits["tf"]:
            end_bounds.append(("tf > start", self._duration))
        end_equal = given + self._given("final", last) + pinned + end_equal
        ends = Rows(
            ca.SX(terminal), ca.SX(0, 1), *map(_column, (end_equal, end_bounds + end_unequal))
        )
        margins, margin_values = outside.resolve(ends)

        parameters = ca.vertcat(margins, parameters)
        self.states, self.controls = len(rates), controls.numel() + slacks.numel()
        self.parameters, self.margins = parameters.numel(), margins.numel()
        z = ca.vertcat(states, ca.SX.sym("q", len(totals)), controls, slacks, parameters)
        self._point_inputs = [z, self._tau, self._constants]
        self.timetables = self._timetables(inside.lookups, z)
        shifting = ca.vertcat(z, self._constants)
        jumps = [
            table.zigzag.symbolic(argument)
            for table, argument in inside.lookups
            if table.zigzag and ca.depends_on(argument, shifting)
        ]
        self._definitions, self._switches = point.others, _distinct(inside.switches + jumps)
        roundings = ca.vertcat(ca.SX(0, 1), *inside.roundings)
        self.roundings = ca.Function("roundings", self._point_inputs[1:], [roundings])
        self._angles = ca.vertcat(ca.SX(0, 1), *inside.angles)
        # For each switch, whether the unknowns move it. If not, it happens at a given time.
        self.movable_switches = np.array(
            [ca.depends_on(s, z) for s in _split(self._switches)], bool
        )
        self.has_angles = ca.depends_on(self._angles, controls)
        self.timed = ca.depends_on(ca.vertcat(*vars(point).values()), self._tau)
        point.cost *= self._duration
        point.equalities = ca.vertcat(self._duration * point.rates, point.equalities)
        dynamics = [(f"{label}′", row) for label, row in rates]
        self.point = self._part(
            z, point, dynamics + path_equal, bounds, path_unequal, (slacks, slack_values)
        )
        z = ca.vertcat(first, *zeros, last, *totals, parameters)
        self.ends = self._part(
            z, ends, end_equal, end_bounds, end_unequal, (margins, margin_values)
        )

    def _timetables(
        self, lookups: list[tuple[Table, ca.SX]], z: ca.SX
    ) -> list[tuple[np.ndarray, ca.Function]]:
        """The corners of each table that is read by the clock alone, and its argument."""
        return [
            (table.corners[0], ca.Function("argument", self._point_inputs, [argument]))
            for table, argument in lookups
            if ca.depends_on(argument, self._tau) and not ca.depends_on(argument, z)
        ]

    def _part(
        self,
        z: ca.SX,
        rows: Rows,
        equalities: Labelled,
        bounds: Labelled,
        inequalities: Labelled,
        lifting: tuple[ca.SX, ca.SX],
    ) -> Part:
        inputs = [z, self._tau, self._constants]
        block = Block(inputs, [rows.cost, rows.equalities, rows.inequalities])
        labels = [label for label, _ in bounds + inequalities]
        kink_sides = block.counts[2] - len(labels)
        labels += [f"kink side {side + 1}" for side in range(kink_sides)]
        for index, label in enumerate(labels):
            if label in labels[:index]:
                labels[index] = f"{label} ({index + 1})"
        lifted = ca.jacobian_sparsity(z, lifting[0]).row() if lifting[0].numel() else []
        return Part(
            block,
            tuple(label for label, _ in equalities),
            tuple(labels),
            len(bounds),
            kink_sides,
            np.sort(np.array(lifted, dtype=np.intp)),
            ca.Function("exact", inputs, [ca.densify(lifting[1])]),
        )

    def _scope(
        self, states: ca.SX, tau: Any, functions: Mapping[str, Callable], controls: Any = None
    ) -> dict[str, Any]:
        """The names at one time, with the definitions that need no other."""
        names = self._static | _named((v.name for v in self.structure.states), states)
        names["t"] = self._start + self._duration * tau
        if controls is not None:
            names |= _named((v.name for v in self.structure.controls), controls)
            for name, formula in self.structure.definitions:
                names[name] = formula.evaluate(names, functions)
            return names
        for name, formula in self._boundary_definitions:
            if formula.names <= names.keys():
                names[name] = formula.evaluate(names, functions)
        return names

    @cached_property
    def _boundary_definitions(self) -> list[tuple[str, Formula]]:
        needed = set(self.structure.terminal.names)
        for constraint in self.structure.boundary:
            needed |= constraint.left.names | constraint.right.names
        for name, formula in reversed(self.structure.definitions):
            if name in needed:
                needed |= formula.names
        return [entry for entry in self.structure.definitions if entry[0] in needed]

    def _given(self, key: str, states: ca.SX) -> Labelled:
        return [
            (f"{key}({v.name}) == {value.text}", state - value.evaluate(self._static, self._plain))
            for v, state in zip(self.structure.states, _split(states))
            if (value := getattr(v, key)) is not None
        ]

    def _bounds(self, variables: Sequence[Any], names: Mapping) -> tuple[Labelled, Labelled]:
        rows: dict[str, Labelled] = {"==": [], "bounds": []}
        for variable in variables:
            for key in self._limits[variable.name]:
                relation = {"min": ">=", "max": "<=", "fixed": "=="}[key]
                limit = variable.max if key == "max" else variable.min
                gap = names[variable.name] - limit.evaluate(self._static, self._plain)
                row = f"{variable.name} {relation} {limit.text}", -gap if key == "max" else gap
                rows["==" if key == "fixed" else "bounds"].append(row)
        return rows["=="], rows["bounds"]

    @cached_property
    def definitions(self) -> ca.Function:
        with SYMBOLIC_LOCK:
            return ca.Function("definitions", self._point_inputs, [ca.densify(self._definitions)])

    @cached_property
    def switches(self) -> ca.Function:
        """The formulas at whose zeros a branch changes."""
        with SYMBOLIC_LOCK:
            return ca.Function("switches", self._point_inputs, [ca.densify(self._switches)])

    def turning_rates(self, index: int, constants: np.ndarray) -> np.ndarray:
        """The constant factors with which entry `index` of z enters a sin or cos."""
        with SYMBOLIC_LOCK:
            slopes = _split(ca.jacobian(self._angles, self._point_inputs[0][index]))
            steady = [
                s for s in slopes if all(ca.depends_on(v, self._constants) for v in ca.symvar(s))
            ]
            function = ca.Function("rates", [self._constants], [ca.vertcat(ca.SX(0, 1), *steady)])
            rates = np.abs(function(constants).full().ravel())
        return np.unique(rates[rates > 0])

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
    def mixed(self) -> np.ndarray:
        """The pointwise inequalities that hold a control and are no simple bounds."""
        return np.flatnonzero(self.steered[self.point.bounds :]) + self.point.bounds

    @property
    def layout(self) -> tuple:
        """Equal for two problems whose iterates fit each other."""
        rows = [(part.equalities, part.inequalities) for part in (self.point, self.ends)]
        return (
            tuple(self._limits),
            self.controls,
            self.parameters,
            *(len(r) for pair in rows for r in pair),
        )

    @property
    def lifted(self) -> bool:
        return bool(self.point.lifted.size or self.ends.lifted.size)


def equations_of(
    problem: ODESnapshot,
    explicit: bool = False,
    lift: Lift = Lift.KINKS,
    closed: bool = False,
    edges: tuple[Edge, ...] = (),
) -> Equations:
    """The standard form; problems that differ only in their constants share one."""
    structure = bounded(problem.structure, edges)
    limits = tuple(_limits(problem, variable) for variable in _variables(structure))
    with SYMBOLIC_LOCK:
        equations = _compiled(structure, limits, explicit, min(lift, Lift.KINKS), closed, edges)
        if lift is Lift.ROUNDED_KINKS_TOO and equations.roundings.numel_out():
            constants = [problem.constants[name] for name in problem.structure.constants]
            sizes = equations.roundings(0.5, constants).full()
            if sizes.min() >= 0 and sizes.max() <= _ROUNDING:
                return _compiled(structure, limits, explicit, lift, closed, edges)
        return equations


_compiled = lru_cache(maxsize=64)(Equations)


def limits_of(problem: ODESnapshot, variable: Variable) -> tuple[float, float]:
    lower = -math.inf if variable.min is None else problem.number(variable.min)
    return lower, math.inf if variable.max is None else problem.number(variable.max)


def _limits(problem: ODESnapshot, variable: Variable) -> tuple[str, ...]:
    lower, upper = limits_of(problem, variable)
    if lower == upper:
        return ("fixed",)
    if variable.name == "tf" and lower <= problem.number(problem.structure.start):
        lower = -math.inf  # a positive duration is required anyway
    return ("min",) * math.isfinite(lower) + ("max",) * math.isfinite(upper)


def _variables(structure: ODEStructure) -> list[Variable]:
    end = [structure.end] if isinstance(structure.end, Variable) else []
    return [*structure.states, *structure.controls, *structure.parameters, *end]


def _relations(
    constraints: Sequence[Constraint], value: Callable[[Formula], Any]
) -> tuple[Labelled, Labelled]:
    equalities: Labelled = []
    inequalities: Labelled = []
    for constraint in constraints:
        gap = value(constraint.left) - value(constraint.right)
        row = constraint.label, -gap if constraint.relation == "<=" else gap
        (equalities if constraint.relation == "==" else inequalities).append(row)
    return equalities, inequalities


def _split(column: ca.SX) -> list[ca.SX]:
    return ca.vertsplit(column) if column.numel() else []


def _distinct(formulas: list[ca.SX]) -> ca.SX:
    """A column without repeats."""
    shared = ca.cse([ca.vertcat(ca.SX(0, 1), *formulas)])[0]
    return ca.vertcat(ca.SX(0, 1), *{row.element_hash(): row for row in _split(shared)}.values())


def _named(names: Iterable[str], column: ca.SX) -> dict[str, ca.SX]:
    return dict(zip(names, _split(column)))


def _column(rows: Labelled) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *(row for _, row in rows))
