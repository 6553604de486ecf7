"""Elliptic iterates thinned to what a screen can show. A solid is cut at one height."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from workbench.elliptic.discretisation.data import target_at
from workbench.elliptic.discretisation.space import Mesh
from workbench.elliptic.iterate import EllipticIterate, EllipticStep
from workbench.model.elliptic.snapshot import EllipticSnapshot

PIXELS = 120
_SPACING = 10  # pixels between arrows, and between the lines of a plate
_MARKERS = 800


@dataclass(frozen=True)
class Frame:
    """One iterate as images (row by row from the bottom) and as a few points."""

    figures: EllipticStep
    u: np.ndarray
    y: np.ndarray
    beta: np.ndarray
    active: np.ndarray
    values: np.ndarray  # (2, n): the control's first two components; x and u if it has one
    values_active: np.ndarray
    entered: np.ndarray  # (2, n): where nodes joined the active set
    left: np.ndarray


class Canvas:
    """A raster over a problem's domain."""

    def __init__(self, problem: EllipticSnapshot, mesh: Mesh, height: float = 0.5) -> None:
        self.problem, self._mesh = problem, mesh
        low, high = problem.domain.box
        self.bounds = low[0], low[1], high[0], high[1]
        centres = low[:, None] + np.outer(high - low, (np.arange(PIXELS) + 0.5) / PIXELS)
        self.x, self.y = np.meshgrid(centres[0], centres[1])
        levels = (low + height * (high - low))[2:]
        points = np.array([self.x.ravel(), self.y.ravel(), *np.outer(levels, np.ones(self.x.size))])
        self.cut = f" at z = {levels[0]:.3g}" if len(levels) else ""
        self._matrix, self._inside = mesh.sampler(points)
        self.target = self.image(target_at(problem, mesh.nodes))

    def image(self, field: np.ndarray) -> np.ndarray:
        values = np.where(self._inside, (self._matrix @ field.T.astype(float)).T, np.nan)
        return values.reshape(*field.shape[:-1], PIXELS, PIXELS).astype(np.float32)

    def frame(self, iterate: EllipticIterate, was_active: np.ndarray | None = None) -> Frame:
        nodes, active = self._mesh.nodes, iterate.active
        was_active = active if was_active is None else was_active
        shown = _thinned(np.abs(iterate.u).max(axis=0) > 0)
        values = iterate.u[:2, shown]
        return Frame(
            iterate.figures(),
            u=self.image(iterate.u),
            y=self.image(iterate.y),
            beta=self.image(iterate.beta),
            active=self.image(active),
            values=values if len(values) == 2 else np.array([nodes[0, shown], values[0]]),
            values_active=active[shown],
            entered=nodes[:2, _thinned(active & ~was_active)],
            left=nodes[:2, _thinned(was_active & ~active)],
        )

    def outline(self, frame: Frame) -> list[np.ndarray]:
        """The edge of the active set, as lines of shape (n, 2)."""
        lines = contour_generator(self.x, self.y, np.nan_to_num(frame.active)).lines(0.5)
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
        """The edge of the admissible set's shadow in the plane of `Frame.values`."""
        matrix, shift = self.problem.ellipsoid()
        inverse = np.linalg.inv(matrix)[:2]
        centre = inverse @ shift
        axes, lengths, _ = np.linalg.svd(inverse, full_matrices=False)
        if len(matrix) == 1:
            ends = np.array(self.bounds)[[0, 2, 2, 0, 0]]
            return np.c_[ends, centre + lengths * [-1, -1, 1, 1, -1]]
        angle = np.linspace(0, 2 * np.pi, 181)
        return centre + np.c_[np.cos(angle), np.sin(angle)] @ (axes * lengths).T


def _thinned(mask: np.ndarray) -> np.ndarray:
    """Some of the chosen nodes; at random, since a stride would show as stripes."""
    chosen = np.flatnonzero(mask)
    if len(chosen) <= _MARKERS:
        return chosen
    return np.random.default_rng(0).choice(chosen, _MARKERS, replace=False)
