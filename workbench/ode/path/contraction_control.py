"""Step control along the path by the contraction of Newton's method."""

from __future__ import annotations

from collections.abc import Generator

from workbench.ode.collocation.transcription import Point
from workbench.ode.newton.events import Event, PathPoint, Reaching
from workbench.ode.newton.step_length import longest_step, stepped
from workbench.ode.newton.system import NewtonSystem, Position, norm, residual_norm
from workbench.ode.start.reaching import reach_path

_CORRECTIONS = 4  # if more are needed, barrier steps are quicker
_SIGMA = 0.05  # at first, and for barrier steps
_STRAIGHT = 0.05  # a contraction at which the tangent has hardly missed the path
_BOLD, _BOLDEST = 1e-2, 1e-6  # the least σ, and the least where the path is that straight


def correct(
    position: Position, mu: float, centering: float, most: int = _CORRECTIONS
) -> Generator[Event, None, tuple[PathPoint | None, int]]:
    """Newton's method on the Fischer–Burmeister system, while it contracts."""
    nlp = position.nlp
    for count in range(1, most + 1):
        position = position.centred(mu)
        system = NewtonSystem.smoothed(position, mu).rough(mu)
        if not position.at.finite:
            break
        system.factor_blindly()
        residual = position.smoothed_residual(mu)
        step = system.solve(residual)
        trial = position.moved(step)
        if not trial.at.finite:
            break
        simplified = system.solve(trial.smoothed_residual(mu))
        contraction = norm(nlp, simplified) / max(norm(nlp, step), 1e-300)
        if contraction < 1 and trial.distance(mu) > centering:
            further = trial.moved(simplified)  # it is paid for, and often saves a factorization
            trial = further if further.at.finite else trial
        position = trial
        details = {"contraction": contraction}
        arrived = position.distance(mu) <= centering
        if (arrived or contraction > 0.7) and not system.is_convex():
            break
        if arrived:
            return PathPoint(position, mu, "corrector", details, system=system), count
        yield Event(position, mu, "corrector", details)
        # Where constraints change sides the contraction is poor, although the step was good.
        grown = residual_norm(nlp, position.smoothed_residual(mu)) / residual_norm(nlp, residual)
        if (contraction > 0.7 and grown > 30) or contraction > 1e4:
            break
    return None, 0


class ContractionControl:
    """Lengthens the step in μ while one correction is enough, and shortens it when more are needed.

    Barrier steps take over for a while where the corrector fails.
    """

    def __init__(self, sigma: float | None) -> None:
        self._chosen, self._sigma = sigma, _SIGMA
        self._failures = self._pause = 0

    def next_mu(self, here: PathPoint, last_mu: float) -> float:
        if self._chosen:
            return here.mu * self._chosen
        mu = here.mu * self._sigma
        # A longer last step costs less than one more.
        return last_mu if _SIGMA * mu < last_mu else mu

    def advance(self, here: PathPoint, mu: float, centering: float, mesh_error: float) -> Reaching:
        self._pause -= 1
        tangent = predictor(here, mu)
        if self._pause < 0:
            predicted = here.position.moved(tangent) if tangent.w.size else here.position
            there, count = yield from correct(predicted, mu, centering)
            if there:
                straight = count == 1 and _is_straight(here, there)
                power = (3.0, 1.5, 0.9)[min(count, 3) - 1]
                self._sigma = max(self._sigma**power, _BOLDEST if straight else _BOLD)
                return there
            self._failures += 1
            self._pause = 4**self._failures
            self._sigma = max(self._sigma, _SIGMA)
        return (yield from fall_back(here, tangent, mu, centering))


def _is_straight(here: PathPoint, there: PathPoint) -> bool:
    """A cost that still falls with μ may yet need new scales, so it rules out a bold step."""
    before, after = here.position.at.objective, there.position.at.objective
    return there.details["contraction"] < _STRAIGHT and abs(after - before) < abs(after) / 2


def predictor(here: PathPoint, mu: float) -> Point:
    """The step along the tangent to μ. It uses the path point's factorization."""
    return here.tangent.scaled(mu - here.mu)


def fall_back(here: PathPoint, tangent: Point, mu: float, centering: float) -> Reaching:
    """Follow the tangent while w and η stay positive, then take barrier steps."""
    return reach_path(along(here, tangent), mu, centering, "barrier")


def along(here: PathPoint, tangent: Point) -> Position:
    start = here.position.centred(here.mu)
    trial = stepped(start, tangent, longest_step(start.point.w, tangent.w, 0.95), 0.95, near=True)
    return trial if trial.at.finite else start
