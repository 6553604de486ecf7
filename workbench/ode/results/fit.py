"""How well the readings determine the unknowns: standard errors from the linearised fit.

The unknowns that the fit chooses are the parameters, the free initial states and the free times.
The trajectory follows a change in them along the linearised dynamics and end conditions, and any
free control follows at the least cost. The misfit's Gauss–Newton curvature along those directions
is the information matrix, whose inverse is the covariance.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from workbench.ode.collocation.transcription import Point, Transcription
from workbench.ode.formulas.pointwise import tabulate
from workbench.ode.newton.system import Position

_TIED = 1e-9  # of the largest freedom: a direction with less is ruled out by an equality
_BLIND = 1e-12  # of the largest information: less is rounding
_SHARE = 1e-4  # of a direction that the data do not see, which makes an unknown part of it
_MISFIT = 4.0  # χ² for each degree of freedom: the scatter is twice the stated σ
_POOR = 0.5
_HOPELESS = 100.0  # a standard error, in units of the value or else of its typical size


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """By the names of the parameters, and by "initial(x)", "t0" and "end of PHASE"."""

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float]  # infinite for what the readings cannot determine
    covariance: np.ndarray  # in the order of `estimates`, with NaN for those
    residuals: Mapping[str, np.ndarray]  # model − value, for the readings of each measurement
    chi_square: float
    degrees_of_freedom: int

    @property
    def undetermined(self) -> tuple[str, ...]:
        return tuple(name for name, error in self.standard_errors.items() if math.isinf(error))


@np.errstate(all="ignore")
def assessed(position: Position) -> tuple[Fit, list[str]]:
    """The fit at an optimum, and sentences on what is doubtful about it."""
    nlp, x = position.nlp, position.point.x
    instance, trajectory = nlp.instance, position.trajectory
    measurements = instance.problem.structure.measurements
    models: dict[str, np.ndarray] = {}
    for misfit, data in instance.readings:
        (table,) = tabulate(misfit.model, trajectory.at(data[:, 0]), data, instance.constants)
        models |= {own.name: column for own, column in zip(misfit.measurements, table.T)}
    residuals = {own.name: models[own.name] - own.value for own in measurements}
    named, chosen = _unknowns(nlp)
    units = np.maximum(np.abs(x[chosen]), 1.0)
    covariance, blind, rank = _covariance(position, chosen, units)
    chi_square, freedom = (
        nlp.misfit(x),
        sum(map(len, residuals.values())) - rank,
    )
    if not all(own.sigma or own.scale for own in measurements):  # the scatter stands in for σ
        covariance *= chi_square / freedom if freedom > 0 else np.inf
    blind |= ~(np.diag(covariance) < _HOPELESS**2)
    covariance *= np.outer(*[units * nlp.sizes[chosen]] * 2)
    errors = np.where(blind, np.inf, np.sqrt(np.abs(np.diag(covariance))))
    covariance[blind], covariance[:, blind] = np.nan, np.nan
    fit = Fit(
        estimates=dict(zip(named, (x * nlp.sizes)[chosen].tolist())),
        standard_errors=dict(zip(named, errors.tolist())),
        covariance=covariance[: len(named), : len(named)],
        residuals=residuals,
        chi_square=chi_square,
        degrees_of_freedom=freedom,
    )
    return fit, _doubts(fit, position, dict(zip(named, chosen)))


def unexplained(position: Position) -> float:
    """The misfit, over that of each measurement's mean. It is 0 if the readings do not vary."""
    problem, variation = position.nlp.instance.problem, 0.0
    for own in problem.structure.measurements:
        values, scale = np.array(own.value), problem.number(own.scale) if own.scale else 1.0
        weights = (np.array(own.weights) / scale) ** 2
        variation += weights @ (values - weights @ values / (weights.sum() or 1.0)) ** 2
    return position.nlp.misfit(position.point.x) / variation if variation else 0.0


def _unknowns(nlp: Transcription) -> tuple[list[str], np.ndarray]:
    """Their places in x. The free lengths come last, and only that of a lone one has a name."""
    instance, layout = nlp.instance, nlp.layout
    structure, timeline = instance.problem.structure, instance.equations.timeline
    statics = layout.parameter_index[instance.equations.margins :].tolist()
    found = {parameter.name: statics.pop(0) for parameter in structure.parameters}
    starts = zip(structure.states, layout.state_index[0])
    found |= {f"initial({state.name})": index for state, index in starts if not state.initial}
    for knot in timeline.free_knots:
        phase = structure.phases[timeline.phases[knot - 1]].name
        found[f"end of {phase}" if knot else "t0"] = statics.pop(0)
    return list(found), np.array([*found.values(), *statics], dtype=np.intp)


def _covariance(
    position: Position, chosen: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """In these units. Also which unknowns have none, and how many directions the data determine."""
    if not chosen.size:
        return np.empty((0, 0)), np.empty(0, dtype=bool), 0
    moves, information = _information(position, chosen)
    freedom, directions = np.linalg.eigh((moves + moves.T) / 2)
    directions = directions[:, freedom > max(_TIED * freedom[-1], _TIED)]
    # A basis that is orthonormal in the chosen unknowns.
    basis, triangle = np.linalg.qr(moves @ directions / units[:, None])
    mixture = directions @ np.linalg.inv(triangle)
    strengths, axes = np.linalg.eigh(mixture.T @ information @ mixture)
    axes, seen = basis @ axes, strengths > _BLIND * strengths.max(initial=0.0)
    covariance = axes[:, seen] / strengths[seen] @ axes[:, seen].T
    return covariance, np.linalg.norm(axes[:, ~seen], axis=1) > _SHARE, int(seen.sum())


def _information(position: Position, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How a push on each unknown moves them all, and half the cost's curvature along that."""
    own, point = position.nlp, position.point
    nlp = Transcription(own.instance, own.grid, own.scaling)
    nlp.forget_residuals(point.x)
    # A control on its limit stays there. Other limits are no knowledge about the unknowns.
    stiffness = np.zeros(len(point.w))
    held = nlp.split(np.where(point.w < point.eta, point.eta / np.maximum(point.w, 1e-12), 0.0))[0]
    nlp.split(stiffness)[0][:] = held * nlp.instance.equations.steered
    entries = nlp.hessian(Point(point.x, 0 * point.lam, point.w, 0 * point.eta), stiffness)
    rows, columns = nlp.layout.hessian_entries
    half = sp.coo_array(
        (np.where(rows == columns, entries / 2, entries), (rows, columns)), (len(point.x),) * 2
    )
    # Springs on the unknowns, about as stiff as the misfit, make the matrix regular.
    springs, spring = np.zeros(len(point.x)), max(nlp.scaling.steepness, 1.0)
    springs[chosen] = spring
    system = own.saddle_point  # the run is over, and needs its factors no more
    system.factor(entries, nlp.jacobian(position.at), springs, accuracy=1e-12)
    pushes = (spring * (np.arange(len(point.x)) == index) for index in chosen)
    moves = np.nan_to_num([system.solve(push, 0 * point.lam)[0] for push in pushes]).T
    curvature = moves.T @ (half @ moves)
    return moves[chosen], (curvature + curvature.T) * nlp.scaling.objective / 2


def _doubts(fit: Fit, position: Position, places: Mapping[str, int]) -> list[str]:
    nlp, notes = position.nlp, []
    if fit.undetermined:
        notes.append(
            f"The readings do not determine {', '.join(fit.undetermined)}: other values fit them "
            "as well."
        )
    weighed = all(own.sigma or own.scale for own in nlp.instance.problem.structure.measurements)
    freedom = max(fit.degrees_of_freedom, 0)
    if weighed and fit.chi_square > _MISFIT * (freedom + _MISFIT):
        notes.append(
            f"The misfit of {fit.chi_square:.3g} is far above the {freedom} or so that sigma leads "
            "one to expect, so the standard errors are too small; the model or sigma is wrong, or "
            "this is a local optimum."
        )
    elif not weighed and unexplained(position) > _POOR:
        notes.append(
            "The model explains less than half of the readings' variation; it may be wrong, or "
            "this may be a local optimum."
        )
    kinds = nlp.layout.x_kinds
    for name, index in places.items():
        ends = np.array([nlp.instance.lower[kinds[index]], nlp.instance.upper[kinds[index]]])
        room = np.abs(ends - fit.estimates[name]).min()
        if ends[0] < ends[1] and room < 1e-3 * min(fit.standard_errors[name], nlp.sizes[index]):
            notes.append(f"The fit rests on a bound of {name}, which its standard error ignores.")
    return notes
