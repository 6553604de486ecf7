"""The optimality system F(v; μ) = 0 at one iterate, and Newton's method for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from workbench.ode.collocation.transcription import Evaluation, Point, Transcription
from workbench.ode.formulas.instance import Multipliers, Trajectory
from workbench.ode.linalg.sparse_ldl import EXACT
from workbench.ode.newton import complementarity
from workbench.ode.newton.curvature import shift_shares
from workbench.ode.newton.drag import drag, excused

T = TypeVar("T")
_ROUGH = 1e-5  # the relative residual of a linear solve that need not be exact
_FIRST_SHIFT = 1e-3  # small beside scaled curvatures, which are about 1
_LARGEST_SHIFT = 1e12  # if this does not make the Hessian positive, the matrix is singular


class Residual(NamedTuple):
    """The four blocks of F."""

    dual: np.ndarray  # the Lagrangian's derivative; the only block that carries weights
    c: np.ndarray
    gap: np.ndarray  # g − w
    pairing: np.ndarray  # ψ(w, η; μ), or w·η − μ


def remembered(measure: Callable[[Position, float], T]) -> Callable[[Position, float], T]:
    """Several parts of one step ask for the same measure of a position."""

    @wraps(measure)
    def recall(position: Position, mu: float) -> T:
        if (key := (measure, mu)) not in position.measured:
            position.measured[key] = measure(position, mu)
        return position.measured[key]

    return recall


class Position:
    """An iterate, with the problem evaluated there."""

    def __init__(self, nlp: Transcription, point: Point, at: Evaluation | None = None) -> None:
        self.nlp, self.point = nlp, point
        self.at = at or nlp.evaluate(point.x)
        self.measured: dict[tuple[Callable, float], Any] = {}

    def moved(self, by: Point, length: float = 1.0) -> Position:
        return self.step_to(self.point.moved(by, length))

    def step_to(self, point: Point) -> Position:
        """The position at that point. Beyond a pole it counts as undefined."""
        at = self.nlp.evaluate(point.x)
        if (poles := self.nlp.instance.poles).size:
            index = self.nlp.layout.state_index[:, poles]
            before, after = self.point.x[index], point.x[index]
            if ((before * before[0] > 0) & (after * before[0] < 0)).any():
                at = replace(at, finite=False)
        return Position(self.nlp, point, at)

    def paired(self, w: np.ndarray, eta: np.ndarray) -> Position:
        """The same x and λ with other slacks and multipliers."""
        return Position(self.nlp, Point(self.point.x, self.point.lam, w, eta), self.at)

    def centred(self, mu: float) -> Position:
        return self.paired(*complementarity.centred(self.point.w, self.point.eta, mu))

    def interior(self, mu: float) -> Position:
        """This position, but centred if any slack or multiplier is not positive."""
        return self if ((self.point.w > 0) & (self.point.eta > 0)).all() else self.centred(mu)

    @cached_property
    def trajectory(self) -> Trajectory:
        return self.nlp.trajectory(self.point.x)

    @remembered
    def multipliers(self, mu: float) -> Multipliers:
        return self.nlp.multipliers(self.point, mu)

    @cached_property
    def dual(self) -> np.ndarray:
        return self.nlp.gradient(self.at, self.point.lam, self.point.eta)

    @remembered
    def stationarity(self, mu: float) -> np.ndarray:
        """`dual`, with the pull of the tethers."""
        if not self.nlp.is_tethered:
            return self.dual
        return self.nlp.gradient(self.at, self.point.lam, self.point.eta - mu * self.nlp.tether)

    @remembered
    def g(self, mu: float) -> np.ndarray:
        return self.at.g + mu * self.nlp.relaxed

    @remembered
    def smoothed_residual(self, mu: float) -> Residual:
        """F with the Fischer–Burmeister function."""
        w, eta = self.point.w, self.point.eta
        pairing = complementarity.psi(w, eta, mu)
        return Residual(self.stationarity(mu), self.at.c, self.g(mu) - w, pairing)

    def barrier_residual(self, mu: float) -> Residual:
        """F with the product w·η − μ; it has the same zeros."""
        w, eta = self.point.w, self.point.eta
        return Residual(self.stationarity(mu), self.at.c, self.g(mu) - w, w * eta - mu)

    @remembered
    def violation(self, mu: float) -> float:
        """The L¹ norm of c and of g − w."""
        gap = np.abs(self.g(mu) - self.point.w)
        return float(self.nlp.c_weights @ np.abs(self.at.c) + self.nlp.g_weights @ gap)

    @remembered
    def distance(self, mu: float) -> float:
        """How far from the path: residuals in units of 10 μ, and the relative error of w·η."""
        off = self.point.w * self.point.eta / mu - 1
        centring = max(math.sqrt(self.nlp.g_weights @ off**2), np.abs(off).max(initial=0.0) / 10)
        size = 1 + self.nlp.c_weights @ np.abs(self.point.lam) / 100
        pulls = np.abs(self.stationarity(mu))
        residual = max(
            (pulls.sum() - excused(self.nlp, self.point.x, pulls, mu)) / size, self.violation(mu)
        )
        rounding = _ROUNDING * len(self.point.x) * (50 + np.abs(self.point.x).max())
        return max(centring, (residual - rounding * self.nlp.scaling.steepness) / (10 * mu))


# What rounding leaves of a residual's L¹ norm, for each unknown, with room to spare.
_ROUNDING = 4e-16


def norm(nlp: Transcription, direction: Point) -> float:
    """The L² norm of a direction in v."""
    inequalities = nlp.g_weights @ (direction.w**2 + direction.eta**2)
    return math.sqrt(
        nlp.x_weights @ direction.x**2 + nlp.c_weights @ direction.lam**2 + inequalities
    )


def residual_norm(nlp: Transcription, residual: Residual) -> float:
    """The L² norm of a residual."""
    inequalities = nlp.g_weights @ (residual.gap**2 + residual.pairing**2)
    dual = residual.dual**2 @ (1 / nlp.x_weights)
    return math.sqrt(dual + nlp.c_weights @ residual.c**2 + inequalities)


class NewtonSystem:
    """The factored derivative of F. It lasts until the next one on the same transcription.

    `slopes` are the pairing's derivatives by w, η and μ. With a `softness` δ, the constraints are
    c = δλ and g − w = −δη, as in a quadratic penalty method; simple bounds stay exact.
    """

    def __init__(
        self, position: Position, slopes: tuple[np.ndarray, ...], softness: float = 0.0
    ) -> None:
        by_w, by_eta, self._by_mu = slopes
        self.position, self.nlp = position, position.nlp
        self._by_w, self._softness = by_w, softness
        self._give = np.where(self.nlp.layout.strict, 0.0, softness) if softness else 0.0
        self._pivot = by_eta + by_w * self._give
        self._stiffness = by_w / self._pivot
        self._hessian = self.nlp.hessian(position.point, self._stiffness)
        self._jacobian = self.nlp.jacobian(position.at)
        self.shift, self.accuracy = 0.0, EXACT
        self._drag: np.ndarray | float = 0.0
        self.negative = -1  # directions of negative curvature; −1 if singular or unfactored

    @classmethod
    def smoothed(cls, position: Position, mu: float) -> NewtonSystem:
        return cls(position, complementarity.slopes(position.point.w, position.point.eta, mu))

    @classmethod
    def barrier(cls, position: Position, softness: float = 0.0) -> NewtonSystem:
        w, eta = position.point.w, position.point.eta
        return cls(position, (eta, w, np.full(len(w), -1.0)), softness)

    def rough(self, mu: float) -> NewtonSystem:
        """This system with its drag, and less accurate while μ is large: the next step corrects."""
        self.accuracy = min(max(100 * mu, EXACT), _ROUGH)
        self._drag = drag(self.nlp, self.position.point.x, mu)
        return self

    def factor(self, shift: float = 0.0, shares: np.ndarray | float = 1.0) -> bool:
        """Whether the Hessian plus `shift` is positive on the null space of the equalities."""
        self.factor_blindly(shift, shares)
        return self.is_convex()

    def factor_blindly(self, shift: float = 0.0, shares: np.ndarray | float = 1.0) -> None:
        """Factor without the inertia, which costs half as much again."""
        self.shift = shift
        self.nlp.factor_again = partial(
            self.nlp.saddle_point.factor,
            self._hessian,
            self._jacobian,
            shift * shares + self._drag,
            self._softness,
            self.accuracy,
        )
        self.nlp.factor_again()

    def is_convex(self) -> bool:
        layout = self.nlp.layout
        # At a tiny μ the pivots are needed all the same: their signs also show rounding.
        rough = layout.separable and self.accuracy == _ROUGH
        plainly = rough and self._hessian[: layout.formula_curvatures].min(initial=0) >= 0
        self.negative = 0 if plainly else self.nlp.saddle_point.negative()
        return self.negative == 0

    def convexify(self, former: float, mu: float, near: bool = False) -> bool:
        """Factor with about the least shift that makes steps descend; `former` is the last one.

        Far from the path the shift is even, since there it also keeps the steps short.
        """
        shares = shift_shares(self.nlp, self.position.point) if near else 1.0
        # Curvature that is wrong only off the path is about as large as the residual.
        residual = float(np.abs(self.position.dual).sum())
        shift = former / 5 if former else max(min(_FIRST_SHIFT, 30 * mu), residual / 2)
        while shift < _LARGEST_SHIFT:
            if self.factor(shift, shares):
                return True
            shift *= 6 if former else 20
        return False

    def solve(self, residual: Residual) -> Point:
        """The direction d with F′·d = −residual."""
        nlp, at = self.nlp, self.position.at
        pull = (residual.pairing + self._by_w * residual.gap) / self._pivot
        dx, dlam = nlp.saddle_point.solve(
            -residual.dual - nlp.g_pull(at, pull), -nlp.c_weights * residual.c
        )
        change = nlp.g_change(at, dx)
        deta = -pull - self._stiffness * change
        return Point(dx, dlam, change + residual.gap + self._give * deta, deta)

    def by_mu(self) -> Residual:
        """∂F/∂μ. Solving with it gives the path's tangent dv/dμ."""
        point = self.position.point
        nlp = self.nlp
        pull = nlp.g_pull(self.position.at, nlp.tether) if nlp.is_tethered else 0 * point.x
        return Residual(pull, 0 * point.lam, self.nlp.relaxed, self._by_mu)
