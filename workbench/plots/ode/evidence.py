"""The checks of an answer: its replay, its arcs, and its Hamiltonian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.display import rounded, table_html
from workbench.model.formulas.latex import plain_name
from workbench.ode.results.solution import ODESolution
from workbench.plots.drawing import FLAT, Line, Mark, Plot, extent, thinned
from workbench.plots.ode.scene import Scene, scene_of, typeset
from workbench.plots.ode.trajectories import Panel
from workbench.plots.phases import with_phases

_MOST_ARCS = 30
_LEAST_GAP = 1e-12  # the integrator's own tolerance


def replay(scene: Scene) -> list[Plot]:
    """Each state's distance from its replay, as a share of its range."""
    if (played := scene.findings.get("replay")) is None or scene.solution is None:
        return []
    panel, sizes = Panel("states", scene.problem.structure.states, (0, 0)), _state_sizes(scene)
    marks: list[Mark] = []
    for index, state in enumerate(panel.variables):
        name = plain_name(state.name)
        gaps = np.abs(played.states[state.name] - scene.solution[state.name](played.t))
        # Within an interval the gap passes through zero, which a logarithmic axis cannot show.
        t = np.repeat(scene.last.mesh, 2)[1:-1]
        inside = gaps.reshape(len(t) // 2, -1)[:, 1:]  # at its start a state may have jumped
        worst = np.repeat(inside.max(axis=1), 2) / sizes[state.name]
        curve = thinned(t, np.maximum(worst, _LEAST_GAP))
        marks.append(Line(*curve, "" if panel.crowded else name, panel.tint(index), 1.5, hint=name))
    caption = (
        "The control is fed to an independent integrator. This is how far its states lie from "
        "the solution's, in each interval."
    )
    return [Plot("replay", scene.over_time("Replay", "gap / range", caption, log_y=True), marks)]


def replay_gaps(scene: Scene) -> list[tuple[str, float, float]]:
    """What was compared, its gap, and that gap as a share of the quantity's range."""
    played, last = scene.findings["replay"], scene.last
    states = {state.name: state for state in scene.problem.structure.states}
    found = [("cost J", played.objective_gap, abs(last.objective))]
    for name, size in _state_sizes(scene).items():
        words = ": ".join(filter(None, [plain_name(name), states[name].label]))
        found.append((words, played.state_gaps[name], size))
    for label, gap in played.violations.items():
        if gap > 0:
            found.append((typeset(label).replace("==", "="), gap, _constraint_size(scene, label)))
    return [(name, gap, gap / size if size else np.nan) for name, gap, size in found]


def hamiltonian(scene: Scene) -> list[Plot]:
    if scene.solution is None or not scene.solved:
        return []
    t, last = scene.last.t, scene.last
    values = scene.solution.hamiltonian(t)
    # H is a sum of terms that cancel, so their size tells whether it is constant.
    duration, sizes = np.ptp(last.mesh), _state_sizes(scene)
    terms = (np.abs(last.costates[name]).max() * size / duration for name, size in sizes.items())
    scale = max(np.abs(values).max(), *terms) or 1.0
    middle = np.median(values)
    if scene.solution.instance.equations.timed:
        caption = "H = running cost + λᵀf. This problem depends on t, so H need not be constant."
    elif scene.solution.instance.marks.size:
        caption = (
            "H = running cost + λᵀf is constant, but for jumps at given times and with states."
        )
    else:
        caption = (
            "H = running cost + λᵀf is constant at an optimum. Here it varies by "
            f"{rounded(np.ptp(values) / scale, 1)} of the size of its terms."
        )
    room = extent(last.mesh[[0, -1]], middle + 0.05 * scale * np.array([-1, 1]))
    marks = [room, Line(*thinned(t, values), "H")]
    return [
        with_phases(scene, Plot("hamiltonian", scene.over_time("Hamiltonian", "H", caption), marks))
    ]


def _state_sizes(scene: Scene) -> dict[str, float]:
    return {name: _size(values) for name, values in scene.curves(scene.last).states.items()}


def _size(values: np.ndarray) -> float:
    """The range, or the level of what is constant."""
    spread, level = float(np.ptp(values)), float(np.abs(values).max())
    return spread if spread > FLAT * level else level or 1.0


def _constraint_size(scene: Scene, label: str) -> float:
    """The range of its slack, or else of what it is about. NaN if neither tells."""
    if label in scene.last.w:
        return _size(scene.last.w[label][~np.isnan(scene.last.w[label])])
    structure, sizes = scene.problem.structure, _state_sizes(scene)
    for name, size in sizes.items():
        if label.startswith((f"final({name})", f"initial({name})")):
            return size
    for constraint in (*structure.boundary, *structure.path):
        if constraint.label == label:
            names = constraint.left.names | constraint.right.names
            for side in (constraint.left, constraint.right):
                fixed = side.names <= {"pi", *scene.problem.constants}
                if fixed and (level := abs(scene.problem.number(side))):
                    return level
            return max((sizes[name] for name in names & sizes.keys()), default=np.nan)
    return np.nan


def replay_html(scene: Scene) -> str:
    verdict = "agrees with" if scene.findings["replay"].ok else "disagrees with"
    rows = [(name, rounded(share, 2), rounded(gap, 2)) for name, gap, share in replay_gaps(scene)]
    table = table_html(("Largest gap in", "of its range", "absolute"), rows)
    return f"<p>The replay {verdict} the solution, for its stated accuracy.</p>{table}"


def arcs_html(scene: Scene) -> str:
    rows = [
        (typeset(plain_name(arc.name)), arc.kind, rounded(arc.start, 4), rounded(arc.end, 4))
        for arc in scene.findings["arcs"][:_MOST_ARCS]
    ]
    return table_html(("of", "arc", "from", "to"), rows)


def report_sections(solution: ODESolution) -> dict[str, str]:
    """HTML by its heading."""
    findings = {"replay": solution.verify(), "arcs": solution.arcs()}
    scene = replace(scene_of(solution).at_end(), findings=findings)
    replayed = f"<p>The control is fed to an independent integrator.</p>{replay_html(scene)}"
    return {"Replay": replayed} | ({"Arcs": arcs_html(scene)} if findings["arcs"] else {})
