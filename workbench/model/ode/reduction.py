"""Index reduction: a path equality on the states alone is differentiated until it can be steered.

Its derivative then holds along the phase, and the equality with its lower derivatives at the
phase's start. Of those conditions, the ones that the start meets anyway are dropped, or the
constraints would lose their rank. Ranks are measured at seeded points, since a derivative may
vanish without looking so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from workbench.errors import ProblemError, shown
from workbench.model.formulas.arithmetic import stacked, symbolic
from workbench.model.formulas.formula import Formula, part
from workbench.model.formulas.functions import SYMBOLIC_LOCK
from workbench.model.formulas.syntax import Node
from workbench.model.ode.structure import Constraint, ODEStructure, Phase

_MOST_DERIVATIVES = 5  # a mechanism needs 2, and 4 if it is driven through a spring
_SAMPLES = 6
_VANISHING = 1e-9  # of the terms that cancel
_DEPENDENT = 1e-6  # of a gradient: what lies outside the span of the others
_PROJECTIONS = 30

Number = Callable[[Formula], float]


@dataclass(frozen=True)
class Reduced:
    phase: int
    rule: Constraint
    order: (
        int  # of the derivative that holds along the phase; 0 if the dynamics keep it by themselves
    )
    held: tuple[int, ...]  # the orders that are imposed at the phase's start
    # How many orders the final values settle as well. Collocation drifts off the equality, so the
    # derivative gets as many small unknowns added, without which those values could not be met.
    settled: int = 0


class PhaseSymbols(NamedTuple):
    """The formulas of one phase, with these values for their names."""

    structure: ODEStructure
    phase: Phase
    names: dict[str, Any]

    @classmethod
    def of(cls, structure: ODEStructure, phase: Phase, names: dict[str, Any]) -> PhaseSymbols:
        names, functions = dict(names), structure.functions()
        for name, formula in phase.definitions:
            names[name] = formula.evaluate(names, functions)
        return cls(structure, phase, names)

    def value(self, formula: Formula) -> ca.SX:
        return symbolic(formula.evaluate(self.names, self.structure.functions()))

    def levels(self, rule: Constraint) -> Iterator[ca.SX]:
        """The equality, and one derivative along the dynamics after another."""
        moving = stacked(*(self.names[s.name] for s in self.phase.states), self.names["t"])
        rates = stacked(*map(self.value, self.phase.dynamics), 1)
        level = self.value(rule.left) - self.value(rule.right)
        while True:
            yield level
            level = ca.jtimes(level, moving, rates)


def reductions(
    structure: ODEStructure, constants: dict[str, float], number: Number, times: np.ndarray
) -> tuple[Reduced, ...]:
    """`times` holds a guess for the start and for each phase's end."""
    found: list[Reduced] = []
    before = None
    for index, phase in enumerate(structure.phases):
        rules = _equalities(phase, number)
        free = {c.name for c in phase.controls if not _is_fixed(c.min, c.max, number)}
        plain = all(phase.behind(rule.names) & free for rule in rules)
        needs_rank = not structure.is_classic and (
            rules[1:] or any(c.algebraic for c in phase.controls)
        )
        if plain and not needs_rank:
            before = None
            continue
        with SYMBOLIC_LOCK, np.errstate(all="ignore"):
            before = _Analysis(structure, index, constants, number, times, before)
            found += before.reduced(rules)
    return tuple(found)


def _is_fixed(low: Formula | None, high: Formula | None, number: Number) -> bool:
    return bool(low and high and number(low) == number(high))


def _equalities(phase: Phase, number: Number) -> list[Constraint]:
    """With those of the states whose min is their max."""
    rules = [rule for rule in phase.path if rule.relation == "=="]
    for state in phase.states:
        if state.min and _is_fixed(state.min, state.max, number):
            label, place = f"{state.name} == {state.min.text}", phase.place(f"states.{state.name}")
            rules.append(Constraint(label, part(Node("name", state.name)), "==", state.min, place))
    return rules


class _Analysis:
    """Of one phase. Its symbols are the states, the parameters, t, and the free controls."""

    def __init__(
        self,
        structure: ODEStructure,
        index: int,
        constants: dict[str, float],
        number: Number,
        times: np.ndarray,
        before: _Analysis | None,
    ) -> None:
        self._structure, self._index, self._number, self._before = structure, index, number, before
        self._phase = phase = structure.phases[index]
        self._free = [c for c in phase.controls if not _is_fixed(c.min, c.max, number)]
        variables = [*phase.states, *structure.parameters, *self._free]
        self._z, self._t = ca.SX.sym("z", len(variables)), ca.SX.sym("t")
        self._statics = {"t0": times[0], "tf": times[-1], **constants}
        fixed = {c.name: number(c.min) for c in phase.controls if c.min and c not in self._free}
        own = dict(zip((v.name for v in variables), ca.vertsplit(self._z)))
        self._symbols = PhaseSymbols.of(
            structure, phase, self._statics | fixed | own | {"t": self._t}
        )
        self._steering = slice(len(variables) - len(self._free), len(variables))
        random = np.random.default_rng(0)
        self._points = np.array([self._scattered(v, random) for v in variables]).T
        self._span = times[index : index + 2]
        self._times = np.interp(random.random(_SAMPLES), [0, 1], self._span)
        self.kept: list[ca.SX] = []  # all that is zero along the phase, without a control

    def _scattered(self, variable: Any, random: np.random.Generator) -> np.ndarray:
        """Around the numbers that the problem gives for it, and inside its bounds."""
        whole = next((s for s in self._structure.states if s.name == variable.name), variable)
        given = [variable.initial, variable.final, whole.initial, whole.final, *variable.guess]
        values = [
            self._number(f) for f in given if f and f.names <= {"pi", *self._structure.constants}
        ]
        low, high = (
            self._number(f) if f else s * np.inf for f, s in ((variable.min, -1), (variable.max, 1))
        )
        size = max(map(abs, values), default=0.0) or 1.0
        points = np.mean(values or [0.0]) + size * random.uniform(0.05, 0.4, _SAMPLES)
        inside = np.where(
            np.isfinite(high - low),
            low + (high - low) * random.uniform(0.55, 0.9, _SAMPLES),
            np.where(points < low, 2 * low - points, 2 * high - points),
        )
        return np.where(((points > low) & (points < high)) | (low == high), points, inside)

    def _sampled(self, formula: ca.SX) -> np.ndarray:
        """As (point, row, column), without the points at which it is undefined."""
        function = ca.Function("sampled", [self._z, self._t], [formula])
        values = np.array(np.hsplit(function(self._points.T, self._times[None]).full(), _SAMPLES))
        finite = np.isfinite(values).all(axis=(1, 2))
        return values[finite] if finite.any() else np.ones_like(values)

    def reduced(self, rules: list[Constraint]) -> Iterator[Reduced]:
        classic, imposed, chains = self._structure.is_classic, {}, {}
        for rule in rules:
            levels, is_steered = self._chain(rule)
            if is_steered:
                imposed[rule] = levels.pop()
            if levels and not (
                classic and not (is_steered and levels[1:])
            ):  # those work as written
                chains[rule] = levels, len(levels) * is_steered
        if not classic:
            self._check_rank(imposed)
        self.kept = [level for levels, _ in chains.values() for level in levels]
        owners = [rule for rule, (levels, _) in chains.items() for _ in levels]
        first, last = (iter(self._needed(owners, key)) for key in ("initial", "final"))
        for rule, (levels, order) in chains.items():
            held = tuple(k for k in range(len(levels)) if next(first))
            settled = sum(not next(last) for _ in levels)
            yield Reduced(self._index, rule, order, held, settled * bool(order))

    def _chain(self, rule: Constraint) -> tuple[list[ca.SX], bool]:
        """Its derivatives up to the first that is steered, or up to the last that is not zero."""
        levels: list[ca.SX] = []
        moving = self._z[: len(self._phase.states)]
        rates = stacked(*map(self._symbols.value, self._phase.dynamics))
        controls = self._z[self._steering] if self._free else ca.SX(0, 1)
        for level in self._symbols.levels(rule):
            if not levels:
                if self._free and ca.depends_on(level, controls):
                    return [level], True
            else:
                slopes = ca.jacobian(levels[-1], moving)
                if self._survives(slopes, ca.jacobian(rates, controls)):
                    return [*levels, level], True
                along = ca.horzcat(slopes, ca.jacobian(levels[-1], self._t))
                if not self._survives(along, stacked(rates, 1)) or self._repeats(levels, level):
                    return levels, False
            if len(levels) == _MOST_DERIVATIVES:
                break
            levels.append(level)
        if self._structure.is_classic:
            return [], False
        raise self._unsteered(rule)

    def _unsteered(self, rule: Constraint) -> ProblemError:
        where = f" in the phase {self._phase.name}" * bool(self._phase.name)
        return ProblemError(
            f"The equality {shown(rule.label)} holds no free control or algebraic unknown{where}, "
            "and neither do its derivatives in time, so nothing can keep it true. Add the force "
            "that keeps it, or state it at one time under constraints.boundary.",
            rule.place,
        )

    def _survives(self, row: ca.SX, columns: ca.SX) -> bool:
        """Whether the product is more than the rounding of terms that cancel."""
        if not columns.numel():
            return False
        both = self._sampled(stacked(row @ columns, ca.fabs(row) @ ca.fabs(columns)))
        return bool((np.abs(both[:, 0]) > _VANISHING * both[:, 1]).any())

    def _repeats(self, levels: list[ca.SX], level: ca.SX) -> bool:
        """Whether the derivative vanishes wherever the lower ones do, as −x does with x."""
        z, t = self._points[0], self._times[0]
        rows = stacked(*levels, level)
        function = ca.Function("rows", [self._z, self._t], [rows, ca.jacobian(rows, self._z)])
        z = _projected(lambda z: [a.full()[:-1] for a in function(z, t)], z, np.abs(z))
        values, slopes = (a.full() for a in function(z, t))
        return bool(
            abs(values[-1, 0])
            <= _VANISHING * np.abs(slopes[-1]) @ (np.abs(z) + np.abs(self._points[0]))
        )

    def _check_rank(self, imposed: dict[Constraint, ca.SX]) -> None:
        rows = stacked(*imposed.values())
        slopes = self._sampled(ca.jacobian(rows, self._z))[..., self._steering]
        independent = np.any([_independent(sample) for sample in slopes], axis=0)
        for rule in (rule for rule, own in zip(imposed, independent) if not own):
            raise ProblemError(
                f"The equality {shown(rule.label)} has no control or algebraic unknown of its own: "
                "the equalities before it fix them already. Leave it out, or subtract them from it "
                "so that only states remain.",
                rule.place,
            )
        used = self._phase.behind(
            n for f in (*self._phase.dynamics, self._phase.running) for n in f.names
        )
        for variable, column in zip(self._free, slopes.transpose(2, 0, 1)):
            if variable.algebraic and variable.name in used and not column.any():
                where = f" in the phase {self._phase.name}" * bool(self._phase.name)
                raise ProblemError(
                    f"No path equality fixes {variable.name}{where}. Add one, or list it under "
                    "[controls].",
                    f"algebraic.{variable.name}",
                )

    def _needed(self, owners: list[Constraint], key: str) -> np.ndarray:
        """For each of `kept`, whether it says anything new at the "initial" or "final" time."""
        if not self.kept:
            return np.empty(0, dtype=bool)
        count, early = len(self._phase.states), key == "initial"
        known, states = self._known_at_start() if early else self._known_at_end()
        kept = ca.substitute(stacked(*self.kept), self._z[:count], states)
        rows = ca.substitute(stacked(known, kept), self._t, self._span[0 if early else 1])
        function = ca.Function("start", [self._z], [rows, ca.jacobian(rows, self._z)])
        # The known values come first, since a compromise from afar can be a false minimum.
        z = _projected(
            lambda z: [a.full()[: known.numel()] for a in function(z)],
            self._points[0],
            np.abs(self._points[0]),
        )
        z = _projected(lambda z: [a.full() for a in function(z)], z, np.abs(self._points[0]))
        sizes = np.abs(z) + np.abs(self._points[0])
        values, slopes = (np.nan_to_num(a.full()) for a in function(z))
        needed = _independent(slopes * sizes)[known.numel() :]
        # A compromise between rows that contradict each other leaves all of them unmet.
        unmet = np.abs(values[:, 0]) > _DEPENDENT * np.abs(slopes) @ sizes
        for rule, new, broken in zip(owners, needed, unmet[known.numel() :]):
            if broken and not new and not self._structure.is_classic and self._is_settled(rule):
                where = f" of {self._phase.name}" * bool(self._phase.name)
                raise ProblemError(
                    f"The {key} values{where} break {shown(rule.label)}, or one of its derivatives "
                    "in time. Give values that keep it, or leave some of them free.",
                    rule.place,
                )
        return needed | unmet[known.numel() :]

    def _is_settled(self, rule: Constraint) -> bool:
        """Whether the time, for which there may be only a guess, has no say."""
        return not self._phase.behind(rule.names) & {"t", "t0", "tf"}

    def _known_at_end(self) -> tuple[ca.SX, ca.SX]:
        states = self._z[: len(self._phase.states)]
        known = [
            states[i] - self._number(s.final) for i, s in enumerate(self._phase.states) if s.final
        ]
        return stacked(*known), states

    def _known_at_start(self) -> tuple[ca.SX, ca.SX]:
        """What is zero at the start, and the states there, in terms of those just before it."""
        phase, states = self._phase, self._z[: len(self._phase.states)]
        known, after = [], ca.SX(states)  # a copy, which the jumps overwrite
        if self._index:
            earlier = self._structure.phases[self._index - 1]
            names = self._symbols.names | {c.name: 0.0 for c in earlier.controls}
            before, jump = PhaseSymbols.of(self._structure, earlier, names), dict(phase.jump)
            for row, state in enumerate(earlier.states):
                after[row] = before.value(jump[state.name]) if state.name in jump else states[row]
                known += [states[row] - self._number(state.final)] if state.final else []
            if self._before and self._before.kept:
                shared = len(phase.states) + len(self._structure.parameters)
                theirs = stacked(self._before._z, self._before._t)
                idle = ca.SX.ones(self._before._z.numel() - shared)
                ours = stacked(self._z[:shared], idle, self._t)
                known.append(ca.substitute(stacked(*self._before.kept), theirs, ours))
        known += [
            after[row] - self._number(s.initial) for row, s in enumerate(phase.states) if s.initial
        ]
        return stacked(*known), after


def _projected(
    rows: Callable[[np.ndarray], list[np.ndarray]], z: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A point near z at which the rows vanish, by Gauss–Newton steps."""
    for _ in range(_PROJECTIONS):
        values, slopes = rows(z)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            break
        norms = np.maximum(np.linalg.norm(slopes * sizes, axis=1, keepdims=True), 1e-300)
        step = np.linalg.lstsq(slopes * sizes / norms, (values / norms)[:, 0], rcond=1e-10)[0]
        z = z - sizes * step
        if np.abs(step).max(initial=0.0) < 1e-14:
            break
    return z


def _independent(rows: np.ndarray) -> np.ndarray:
    """For each row, whether it lies outside the span of those before it."""
    basis, found = np.empty((0, rows.shape[1])), []
    for row in rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True, initial=0.0), 1e-300):
        rest = row - basis.T @ (basis @ row)
        found.append(np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(row))
        basis = np.vstack([basis, rest / np.linalg.norm(rest)]) if found[-1] else basis
    return np.array(found, dtype=bool)
