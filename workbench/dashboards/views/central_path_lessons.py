"""One-click lessons of the central path view."""

from workbench.dashboards.state.lessons import Lesson

LESSONS = (
    Lesson(
        "Inside the bounds",
        "At the first μ the barrier holds the control inside its bounds. Press Play: as μ falls "
        "it reaches the upper bound, while every dot stays on w·η = μ.",
        {"position": 0.0},
        invites=("rho",),
        focus=("controls", "complementarity"),
    ),
    Lesson(
        "What ρ decides",
        "A limit counts as nearly active where w ≤ ρ·η. With ρ = 100 that is nearly everywhere in "
        "the top row, and with ρ = 0.01 nowhere. Move ρ: the top of the funnel changes, but its "
        "tip hardly does, so any ρ finds the active set in the end.",
        {"rho": 100.0, "position": 0.25},
        invites=("rho",),
        focus=("band", "complementarity", "controls"),
    ),
    Lesson(
        "Newton's method",
        "Near the path, each Newton step gains more digits than the one before: the curve bends "
        "down, where linear convergence is a straight line. Move the mesh slider, and it hardly "
        "changes. A smaller σ starts further away, and costs more steps.",
        {"adaptive": False},
        invites=("intervals", "sigma"),
        focus=("newton", "controls"),
    ),
    Lesson(
        "Too bold a σ",
        "The short-step method takes one Newton step for each μ. With σ = 0.01 that is too little: "
        "the iterates leave the tube around the path, until the contraction Θ passes 1. Raise σ "
        "to 0.5, and they stay inside.",
        {"method": "short-step", "sigma": 0.01, "tab": "steps"},
        invites=("sigma",),
        focus=("departure", "contraction", "controls"),
    ),
    Lesson(
        "Dirac multipliers",
        "With l = 1/9, the multiplier η of the wall x ≤ l gathers in two spikes, at t = 1/3 and "
        "t = 2/3. Move l to 0.2, and they merge into one at t = 1/2.",
        {"example": "bryson_denham"},
        invites=("c.l", "rho"),
        focus=("multipliers", "states", "band"),
    ),
    Lesson(
        "The mesh adapts",
        "This solution changes fast only in thin layers at both ends, and the adaptive mesh has "
        "its narrowest intervals there. Switch it off, and the status says that the answer is "
        "wrong between the nodes.",
        {"example": "hypersensitive", "tab": "steps"},
        invites=("adaptive",),
        focus=("widths", "controls"),
    ),
)
