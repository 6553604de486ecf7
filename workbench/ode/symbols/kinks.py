"""Where formulas are not smooth, and the smooth reformulation of `abs`, `max`, `min` and norms.

If smaller is better wherever max(a, b) occurs, a new unknown s with s ≥ a and s ≥ b can stand for
it. That relaxes the problem, so a solution with s = max(a, b) solves the original one. The solver
checks this afterwards; the test here only has to be a good guess. A norm |u| of controls has a kink
at zero, and likewise becomes s with s ≥ 0 and s² ≥ |u|². So does √(|u|² + ε) with a small ε,
whose curvature at zero is too large for Newton's method.

Where smaller is not better, as in a saturation, the kink is closed: (s − a)(s − b) ≤ μ holds s to
one of its pieces as μ falls. This is Scholtes' relaxation, SIAM J. Optim. 11 (2001).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial, reduce
from itertools import combinations
from typing import Any

import casadi as ca
import numpy as np

from workbench.model.data.tables import Table
from workbench.model.formulas.arithmetic import stacked, symbolic


class Lift(IntEnum):
    NOTHING = 0
    KINKS = 1
    ROUNDED_KINKS_TOO = 2


@dataclass(frozen=True)
class Kink:
    symbol: ca.SX
    value: ca.SX
    limits: tuple[ca.SX, ...]  # these are ≥ 0 where the symbol is no better than the value
    side: int  # +1 if the value lies above its pieces, −1 if below them
    is_norm: bool = False
    is_abs: bool = False


@dataclass
class Rows:
    """The formulas of a block, by the part they play."""

    cost: ca.SX
    rates: ca.SX
    equalities: ca.SX
    inequalities: ca.SX


class Recorder:
    """Formula functions that note each switch, and put a symbol in place of each kink."""

    def __init__(
        self,
        functions: Mapping[str, Callable],
        unknowns: Sequence[ca.SX],
        controls: ca.SX,
        lift: Lift,
        closed: bool = False,
    ) -> None:
        self._controls, self._closed = controls, closed
        self.closings: list[int] = []  # the inequalities that close a kink
        self.saturates = False  # a max or min of a control is left as it is, in the dynamics
        self.norms: list[tuple[int, ca.SX]] = []  # the new unknowns that need the bound s ≥ 0
        self.switches: list[ca.SX] = []  # the formulas change branch where one of these is zero
        self.roundings: list[ca.SX] = []  # each ε of a norm that was left as it is
        self.lookups: list[tuple[Table, ca.SX]] = []
        self.angles: list[ca.SX] = []  # the arguments of sin and cos
        self._plain, self._unknowns, self._lift = functions, unknowns, lift
        self._kinks: list[Kink] = []
        self.functions: dict[str, Callable] = {
            **functions,
            **{name: partial(self._kink, name) for name in ("abs", "max", "min")},
            **{name: partial(self._compare, name) for name in ("<", "<=", ">", ">=")},
            **{name: partial(self._wave, name) for name in ("sin", "cos")},
            "sqrt": self._root,
        }

    def watch(self, table: Table) -> None:
        """Note the argument of each call of this table with corners."""

        def call(argument: Any) -> ca.SX:
            self.lookups.append((table, symbolic(argument)))
            return table.symbolic(argument)

        self.functions[table.name] = call

    def _movable(self) -> ca.SX:
        return stacked(*self._unknowns, *(kink.symbol for kink in self._kinks))

    def _compare(self, name: str, left: Any, right: Any) -> Any:
        self.switches.append(symbolic(left - right))
        return self._plain[name](left, right)

    def _wave(self, name: str, angle: Any) -> Any:
        self.angles.append(symbolic(angle))
        return self._plain[name](angle)

    def _kink(self, name: str, *arguments: Any) -> Any:
        value = symbolic(self._plain[name](*arguments))
        pieces = tuple(map(ca.SX, (*arguments, -arguments[0]) if name == "abs" else arguments))
        self.switches += [first - second for first, second in combinations(pieces, 2)]
        if not (self._lift and ca.depends_on(value, self._movable())):
            return value
        symbol, side = ca.SX.sym(name), -1 if name == "min" else 1
        if self._closed:
            return reduce(lambda a, b: (a + b + side * self._shared_abs(a - b)) / 2, pieces)
        limits = tuple(side * (symbol - piece) for piece in pieces)
        self._kinks.append(Kink(symbol, value, limits, side, is_abs=name == "abs"))
        return symbol

    def _shared_abs(self, gap: ca.SX) -> ca.SX:
        """One unknown for all kinks at one place. Two that cancel in part would stick there."""
        if not ca.depends_on(gap, self._movable()):
            return ca.fabs(gap)
        for kink in self._kinks:
            if kink.is_abs and (ratio := _ratio(ca.fabs(gap), kink.value)):
                return ratio * kink.symbol
        symbol = ca.SX.sym("abs")
        self._kinks.append(Kink(symbol, ca.fabs(gap), (symbol - gap, symbol + gap), 1, is_abs=True))
        return symbol

    def _root(self, square: Any) -> Any:
        value = self._plain["sqrt"](square)
        entries, roundings = _norm_parts(symbolic(square), self._controls, self._movable())
        if not entries or self._lift < (Lift.ROUNDED_KINKS_TOO if roundings else Lift.KINKS):
            self.roundings += roundings
            return value
        for kink in self._kinks:
            if kink.is_norm and ca.is_equal(kink.value, value, 20):
                return kink.symbol
        symbol = ca.SX.sym("norm")
        # Flat sides around the rounded cone are redundant, but keep steps from crossing it.
        sides = [symbol + sign * entry for entry in entries for sign in (-1, 1)] * bool(roundings)
        self._kinks.append(Kink(symbol, value, (symbol**2 - square, *sides), 1, is_norm=True))
        return symbol

    def resolve(self, rows: Rows) -> tuple[ca.SX, ca.SX]:
        """Lift the kinks that allow it and restore the rest, in place.

        Returns the new unknowns and the values that they stand for.
        """
        lifted, exact = ca.SX(0, 1), ca.SX(0, 1)
        steered = self._controls
        for kink in self._kinks:
            steered = stacked(steered, *[kink.symbol] * ca.depends_on(kink.value, steered))
        limits: list[ca.SX] = []  # of lifted kinks in the dynamics, which may hold further ones
        for kink in reversed(self._kinks):
            used = stacked(rows.cost, rows.rates, rows.equalities, rows.inequalities)
            closed = self._closed and kink.is_abs and ca.depends_on(used, kink.symbol)
            if closed or _is_worth_lifting(kink, rows, stacked(*self._unknowns), self._controls):
                rows.inequalities = stacked(rows.inequalities, *kink.limits)
                if closed:
                    self.closings.append(rows.inequalities.numel())
                    rows.inequalities = stacked(rows.inequalities, -kink.limits[0] * kink.limits[1])
                limits += kink.limits * ca.depends_on(rows.rates, kink.symbol)
                self.norms += [(lifted.numel(), kink.symbol)] * kink.is_norm
                lifted, exact = stacked(lifted, kink.symbol), stacked(exact, kink.symbol)
            else:
                self.saturates |= _saturates(kink, stacked(rows.rates, *limits), steered)
                for part in ("cost", "rates", "equalities", "inequalities"):
                    setattr(rows, part, ca.substitute(getattr(rows, part), kink.symbol, kink.value))
            exact, *self.switches = ca.substitute(
                [exact, *self.switches], [kink.symbol], [kink.value]
            )
        return lifted, exact


def _norm_parts(square: ca.SX, controls: ca.SX, unknowns: ca.SX) -> tuple[list, list]:
    """Of |v|² + ε, where the controls steer v: its entries and each ε. Else two empty lists."""
    terms: list[tuple[ca.SX, Any]] = [(square, 1.0)]  # each with its factor
    entries, roundings = [], []
    while terms:
        term, factor = terms.pop()
        parts = [term.dep(index) for index in range(term.n_dep())]
        steered = [part for part in parts if ca.depends_on(part, controls)]
        others = [part for part in parts if not ca.depends_on(part, controls)]
        if not ca.depends_on(term, unknowns):
            roundings.append(factor * term)
        elif term.is_op(ca.OP_ADD):
            terms += [(part, factor) for part in parts]
        elif any(map(term.is_op, (ca.OP_MUL, ca.OP_TWICE))) and len(steered) == 1:
            terms.append((steered[0], factor * (others[0] if others else 2.0)))
        elif term.is_op(ca.OP_SQ) and steered:
            entries.append(ca.sqrt(factor) * steered[0])
        else:
            return [], []
    return entries, roundings * bool(entries)


def _is_worth_lifting(kink: Kink, rows: Rows, unknowns: ca.SX, controls: ca.SX) -> bool:
    symbol = kink.symbol
    if ca.depends_on(rows.equalities, symbol):
        return False
    if ca.depends_on(rows.rates, symbol):
        # A tally such as fuel qualifies; |v|·v and max(0, a)² are smooth already.
        slope = ca.jacobian(rows.rates, symbol)
        steered = ca.depends_on(kink.value, controls) and not ca.depends_on(slope, controls)
        if ca.depends_on(slope, symbol) or not (steered or not ca.depends_on(slope, unknowns)):
            return False
    elif not ca.depends_on(stacked(rows.cost, rows.inequalities), symbol):
        return False
    harm = kink.side * ca.jacobian(stacked(rows.cost, -rows.inequalities), symbol)
    return not (_sampled(harm) < 0).any()


def _saturates(kink: Kink, rates: ca.SX, steered: ca.SX) -> bool:
    if kink.is_abs or kink.is_norm or not ca.depends_on(rates, kink.symbol):
        return False
    smooth = ca.depends_on(ca.jacobian(rates, kink.symbol), kink.symbol)  # as max(0, u)² is
    return ca.depends_on(kink.value, steered) and not smooth


def _ratio(first: ca.SX, second: ca.SX) -> float | None:
    """The number that turns the second formula into the first, if there is one."""
    ratios = _sampled(first / second)
    return float(ratios[0, 0]) if np.ptp(ratios) < 1e-12 * ratios[0, 0] else None


def _sampled(formulas: ca.SX) -> np.ndarray:
    """A column of formulas, with a few positive values for all that they depend on."""
    symbols = stacked(*ca.symvar(formulas))
    samples = np.random.default_rng(0).uniform(0.1, 2.0, (4, symbols.numel()))
    function = ca.Function("sampled", [symbols], [formulas])
    return np.hstack([function(sample).full() for sample in samples])
