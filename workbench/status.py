"""How a solve ended, and what to try next."""

from enum import StrEnum


class Status(StrEnum):
    """The short name of an outcome. Only `SOLVED` is a success."""

    SOLVED = "solved"
    STEP_LIMIT = "step_limit"
    TIME_LIMIT = "time_limit"
    MESH_LIMIT = "mesh_limit"
    MESH_TOO_COARSE = "mesh_too_coarse"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDEFINED = "undefined"
    DISCONTINUOUS = "discontinuous"
    STALLED = "stalled"
    LEFT_PATH = "left_path"
    CYCLING = "cycling"
    DIVERGED = "diverged"

    @property
    def advice(self) -> str:
        """One or two sentences on what happened and what to try next."""
        return _ADVICE[self]


_ADVICE = {
    Status.SOLVED: "Solved.",
    Status.STEP_LIMIT: "The step limit was reached. Raise max_steps, or give a closer guess.",
    Status.TIME_LIMIT: "The time limit was reached. Raise max_seconds, or loosen the tolerance.",
    Status.MESH_LIMIT: (
        "The mesh budget ran out before the tolerance was met. Raise max_intervals, or loosen "
        "the tolerance."
    ),
    Status.MESH_TOO_COARSE: (
        "The discrete problem was solved, but it is wrong between the nodes. Use more intervals, "
        "or let the mesh adapt."
    ),
    Status.INFEASIBLE: (
        "No trajectory was found that meets the constraints. Relax them, allow more time, or "
        "give a guess that is closer to feasible."
    ),
    Status.UNBOUNDED: (
        "The objective improves without limit. Check its sense, and bound or penalise the "
        "unknowns that grow."
    ),
    Status.UNDEFINED: (
        "A formula or its derivative has no finite value. Give a guess inside its domain, and "
        "bounds that keep the unknowns there."
    ),
    Status.DISCONTINUOUS: (
        "A formula jumps at a place that depends on the unknowns, so derivatives cannot tell "
        "whether the result is optimal. Replace the jump by a steep tanh."
    ),
    Status.STALLED: (
        "Newton's method stopped making progress. Loosen the tolerance, give a closer guess, or "
        "bound the controls."
    ),
    Status.LEFT_PATH: (
        "One Newton step no longer returns to the central path. Choose a σ closer to 1."
    ),
    Status.CYCLING: "The iterates repeat without converging. Use the globalised method.",
    Status.DIVERGED: "The iterates diverge. Use the globalised method, or start closer.",
}
