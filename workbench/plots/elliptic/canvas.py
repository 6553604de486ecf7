"""Elliptic iterates thinned to what a screen can show. A solid is cut at one height."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from contourpy import contour_generator

from workbench.elliptic.discretisation.data import Sites
from workbench.elliptic.discretisation.meshing import Resolution, boundary_of, clock_of, mesh_of
from workbench.elliptic.iterate import EllipticIterate, EllipticStep
from workbench.model.elliptic.snapshot import EllipticSnapshot

PIXELS = 120
_SPACING = 10  # pixels between arrows, and between the lines of a plate
_MARKERS = 800
_TIMES = 25
_LOOSEST = 40.0  # where no bound applies, log(w/η) is infinite


@dataclass(frozen=True)
class Frame:
    """One iterate at one time, as images (row by row from the bottom) and as a few points."""

    figures: EllipticStep
    u: np.ndarray
    y: np.ndarray
    beta: np.ndarray
    active: np.ndarray
    # At some of the nodes that have a control:
    places: np.ndarray  # (dim, n)
    values: np.ndarray  # the control's first two components
    pulls: np.ndarray  # the first of p/α
    values_active: np.ndarray
    entered: np.ndarray  # (2, n): where nodes joined the active set
    left: np.ndarray
    # With state bounds:
    multiplier: np.ndarray | None = None
    looseness: np.ndarray | None = None  # log(w/η)


class Canvas:
    """A raster over a problem's domain, at the first of its `times` if it has any."""

    def __init__(
        self, problem: EllipticSnapshot, resolution: Resolution, height: float = 0.5
    ) -> None:
        mesh = mesh_of(problem, resolution)
        self.problem, self._mesh = problem, mesh
        low, high = problem.domain.box
        self.bounds = low[0], low[1], high[0], high[1]
        centres = low[:, None] + np.outer(high - low, (np.arange(PIXELS) + 0.5) / PIXELS)
        self.x, self.y = np.meshgrid(centres[0], centres[1])
        levels = (low + height * (high - low))[2:]
        points = np.array([self.x.ravel(), self.y.ravel(), *np.outer(levels, np.ones(self.x.size))])
        self.cut = f" at z = {levels[0]:.3g}" if len(levels) else ""
        self._matrix, self._inside = mesh.sampler(points)
        self.regions = {
            place: self.outline(
                np.where(self._inside, problem.evaluated(region, points) != 0, np.nan)
            )
            for place, region in problem.regions.items()
        }
        self._controlled = np.ones(len(mesh.weights), bool)
        if problem.region:
            self._controlled = problem.evaluated(problem.region, mesh.nodes) + 0 * mesh.weights != 0
        if problem.has_boundary_control:
            self._controlled = boundary_of(problem, mesh).control_weights > 0

        self.times: np.ndarray | None = None
        self.moment = 0
        if clock := clock_of(problem, resolution):
            times = clock.times
            self._kept = np.linspace(0, len(times) - 1, min(len(times), _TIMES)).round().astype(int)
            self.times = times[self._kept]
        sites = Sites(problem, mesh.nodes, self.times)
        self.targets = sites.split(sites.field(problem.target, "target"))
        self.target = self.image(self.targets if self.times is None else self.targets[:, 0])

    def at(self, moment: int) -> Canvas:
        """At one of its times."""
        assert self.times is not None
        other = copy(self)
        other.moment = moment
        other.cut += f"{',' if self.cut else ' at'} t = {self.times[moment]:.3g}"
        other.target = self.image(self.targets[:, moment])
        return other

    def reel(self, iterate: EllipticIterate) -> EllipticIterate:
        """An iterate of a heat equation, at these times only."""
        return sliced(iterate, self._kept)

    def distances(self, reel: EllipticIterate) -> np.ndarray:
        """‖y − target‖ at each time, where it is observed."""
        weights = self._mesh.weights
        if seen := self.problem.observation:
            weights = weights * (self.problem.evaluated(seen, self._mesh.nodes) != 0)
        return np.sqrt((reel.y - self.targets)[0] ** 2 @ weights)

    def image(self, field: np.ndarray) -> np.ndarray:
        values = np.where(self._inside, (self._matrix @ field.T.astype(float)).T, np.nan)
        return values.reshape(*field.shape[:-1], PIXELS, PIXELS).astype(np.float32)

    def frame(self, iterate: EllipticIterate, was_active: np.ndarray | None = None) -> Frame:
        nodes, active = self._mesh.nodes, iterate.active
        was_active = active if was_active is None else was_active
        shown, path = _thinned(self._controlled), {}
        if iterate.eta:
            with np.errstate(divide="ignore"):
                ratios = [np.log(iterate.w[key] / eta) for key, eta in iterate.eta.items()]
            looseness = self.image(np.min(ratios, axis=0).clip(-_LOOSEST, _LOOSEST))
            path = {"multiplier": self.image(iterate.multiplier), "looseness": looseness}
        return Frame(
            iterate.figures(),
            u=self.image(iterate.u),
            y=self.image(iterate.y),
            beta=self.image(iterate.beta),
            active=self.image(active),
            places=nodes[:, shown],
            values=iterate.u[:2, shown],
            pulls=iterate.p[0, shown] / iterate.alpha,
            values_active=active[shown],
            entered=nodes[:2, _thinned(active & ~was_active)],
            left=nodes[:2, _thinned(was_active & ~active)],
            **path,
        )

    def outline(self, image: np.ndarray, level: float = 0.5) -> list[np.ndarray]:
        """Where an image passes a level, as lines of shape (n, 2)."""
        lines = contour_generator(self.x, self.y, image.reshape(self.x.shape)).lines(level)
        return [np.asarray(line) for line in lines]

    def arrows(self, frame: Frame) -> list[np.ndarray]:
        """The control's first two components, as lines that each draw one arrow."""
        if len(frame.u) < 2:
            return []
        some = np.s_[_SPACING // 2 :: _SPACING, _SPACING // 2 :: _SPACING]
        at, u = (self.x + 1j * self.y)[some], (frame.u[0] + 1j * frame.u[1])[some]
        at, u = at[np.abs(u) > 0], u[np.abs(u) > 0]
        reach = 0.8 * _SPACING / PIXELS * max(np.ptp(self.x), np.ptp(self.y))
        shape = np.array([-0.5, 0.5, 0.15 + 0.2j, 0.5, 0.15 - 0.2j])
        paths = at[:, None] + np.outer(u / np.abs(u).max(initial=1e-30) * reach, shape)
        return [np.c_[path.real, path.imag] for path in paths]

    def plate(self, displacement: np.ndarray) -> tuple[list[np.ndarray], float]:
        """The lines of a deformed grid, and the factor that makes the deformation visible."""
        largest = np.nan_to_num(np.hypot(*displacement[:2])).max()
        factor = float(f"{0.1 * np.ptp(self.x) / largest:.1g}") if largest else 1.0
        moved = np.dstack([self.x + factor * displacement[0], self.y + factor * displacement[1]])
        some = [*range(0, PIXELS, _SPACING), PIXELS - 1]
        return [*moved[some], *moved.swapaxes(0, 1)[some]], factor

    def ellipse(self) -> np.ndarray:
        """The edge of the admissible set's shadow in the plane of (u₁, u₂), or of (x, u)."""
        matrix, shift = self.problem.ellipsoid()
        inverse = np.linalg.inv(matrix)[:2]
        centre = inverse @ shift
        axes, lengths, _ = np.linalg.svd(inverse, full_matrices=False)
        if len(matrix) == 1:
            ends = np.array(self.bounds)[[0, 2, 2, 0, 0]]
            return np.c_[ends, centre + lengths * [-1, -1, 1, 1, -1]]
        angle = np.linspace(0, 2 * np.pi, 181)
        return centre + np.c_[np.cos(angle), np.sin(angle)] @ (axes * lengths).T


def sliced(iterate: EllipticIterate, moments: Any) -> EllipticIterate:
    """An iterate of a heat equation at one or several of its times."""
    fields = {
        name: getattr(iterate, name)[..., moments, :] for name in ("y", "p", "u", "beta", "active")
    }
    for name in ("w", "eta"):
        fields[name] = {key: own[moments] for key, own in getattr(iterate, name).items()}
    return replace(iterate, **fields)


def _thinned(mask: np.ndarray) -> np.ndarray:
    """Some of the chosen nodes; at random, since a stride would show as stripes."""
    chosen = np.flatnonzero(mask)
    if len(chosen) <= _MARKERS:
        return chosen
    return np.random.default_rng(0).choice(chosen, _MARKERS, replace=False)
