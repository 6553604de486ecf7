"""Plot data of the measured constants of the theory."""

from __future__ import annotations

from workbench.plots.drawing import INK, Axes, Dots, Line, Mark, colour, extent
from workbench.plots.scene import Scene

INVERSE = Axes(
    "Inverse of the Newton operator", "scaled μ", "norm, L² to L²",
    "Eliminating every η gives a bound that grows as μ falls (Weiser, Theorem 3.3). Keeping the "
    "nearly active ones does not, if only controls are constrained (Theorem 3.8).",
    log_x=True, log_y=True,
)  # fmt: skip
INF_SUP = Axes(
    "Inf-sup constant", "scaled ρ", "least singular value, L²",
    "Of the dynamics and the nearly active constraints, at μ = 1e-4. Too large a ρ counts so many "
    "as active that it falls to zero (Weiser and Deuflhard, Remark 2.10).",
    log_x=True,
)  # fmt: skip
SIGMA = Axes(
    "Boldest σ that keeps to the path", "mesh intervals", "σ",
    "The short-step method must contract in the L² norm down to μ = 1e-5. With control constraints "
    "this σ does not creep towards 1 as the mesh grows.",
    log_x=True,
)  # fmt: skip


def inverse(scene: Scene) -> list[Mark]:
    if (theory := scene.theory) is None:
        return []
    return [
        Line(theory.mu, theory.unsplit, "bound, no split", colour(1)),
        Line(theory.mu, theory.split, "bound, split", colour(0)),
        Line(theory.mu, theory.inverse, "true norm", INK, dash="dashed"),
    ]


def inf_sup(scene: Scene) -> list[Mark]:
    if (theory := scene.theory) is None:
        return []
    return [Line(theory.rho, theory.inf_sup, "inf-sup constant")]


def sigma(scene: Scene) -> list[Mark]:
    if (theory := scene.theory) is None:
        return []
    data = theory.meshes, theory.sigma
    return [extent(theory.meshes[[0, -1]], [0, 1]), Line(*data, "smallest σ"), Dots(*data)]
