"""A state bound along the central path: the nearly active region, and the multiplier."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from workbench.display import rounded
from workbench.plots.colours import BLUE, GRADES, INK, ORANGE, graded
from workbench.plots.drawing import Axes, Dots, Line, Mark, Plot, Ramp
from workbench.plots.elliptic.canvas import Canvas, Frame
from workbench.plots.elliptic.maps import field_map, lines

_CURVES = 7


def path_plots(canvas: Canvas, frames: Sequence[Frame], index: int, rho: float) -> list[Plot]:
    frame, last = frames[index], frames[-1]
    assert frame.looseness is not None and frame.multiplier is not None
    assert last.looseness is not None
    edges = [lines(canvas.outline(frame.looseness, math.log(rho)), "w ≤ ρη", ORANGE, 2.5)]
    if frame is not last:
        edges.append(lines(canvas.outline(last.looseness, math.log(rho)), "at the end", INK, 1.5))
    share = _share(frame, rho)
    plots = [
        field_map(
            "nearly",
            "Nearly active region",
            f"On {share:.1%} of this map of the state, the slack w is at most ρη.",
            canvas,
            frame.y[0],
            edges,
        ),
        field_map(
            "multiplier",
            "Multiplier η",
            "The bound's force on the state. That of a lower bound counts negative.",
            canvas,
            frame.multiplier,
        ),
    ]
    frames = [own for own in frames if own.multiplier is not None]  # SQP starts without one
    if len(frames) > 1:
        index = next(k for k, own in enumerate(frames) if own is frame)
        plots += [_section(canvas, frames, index), _areas(frames, index, rho)]
    return plots


def _share(frame: Frame, rho: float) -> float:
    assert frame.looseness is not None
    return float(np.mean(frame.looseness[np.isfinite(frame.looseness)] <= math.log(rho)))


def _section(canvas: Canvas, frames: Sequence[Frame], index: int) -> Plot:
    images = [frame.multiplier for frame in frames if frame.multiplier is not None]
    row = int(np.nan_to_num(np.abs(images[-1])).max(axis=1).argmax())
    shown = np.unique(np.linspace(0, index, _CURVES).round().astype(int))
    marks = [
        Line(
            canvas.x[row],
            images[k][row],
            colour=graded(k / (len(frames) - 1)),
            width=2.5 if k == index else 1.2,
            hint=f"η at μ = {frames[k].figures.mu:.2g}",
        )
        for k in shown
    ]
    first, last = (rounded(frames[k].figures.mu, 1) for k in (0, -1))
    caption = "Along the line through its last peak. In the limit it is a measure, not a function."
    title = f"Multiplier at y = {canvas.y[row, 0]:.2g}"
    return Plot(
        "section", Axes(title, "x", "η", caption, ramp=Ramp("μ", first, last, GRADES)), marks
    )


def _areas(frames: Sequence[Frame], index: int, rho: float) -> Plot:
    mus, shares = [own.figures.mu for own in frames], [100 * _share(own, rho) for own in frames]
    marks: list[Mark] = [
        Line(mus, shares, colour=BLUE, hint="nearly active"),
        Dots([mus[index]], [shares[index]], colour=BLUE, size=8),
    ]
    caption = "As μ falls, to the left, the region closes in on the contact set."
    return Plot(
        "areas", Axes("Nearly active area", "μ", "nearly active (%)", caption, log_x=True), marks
    )
