"""One-click lessons of the semismooth Newton view."""

from workbench.dashboards.state.lessons import Lesson

_FAR = {"mesh": 32, "start_size": 100.0}
LESSONS = (
    Lesson(
        "Superlinear",
        "Newton's error ratios fall towards zero, while the projected gradient's level off. "
        "Refine the mesh: the number of steps hardly changes.",
        invites=("mesh",),
        focus=("ratios", "errors", "control"),
    ),
    Lesson(
        "A far start fails",
        "At α = 0.0001, Algorithm 1 takes full steps from a far start and never settles. "
        "Scrub through the steps: nodes keep changing sides.",
        {**_FAR, "algorithm": "plain", "constants": {"alpha": 1e-4}},
        focus=("errors", "changes", "control"),
    ),
    Lesson(
        "Continuation",
        "Algorithm 2 reaches α = 0.0001 from a far start, by lowering α tenfold at a time. "
        "It takes more steps than the globalised method does.",
        {**_FAR, "algorithm": "continuation", "constants": {"alpha": 1e-4}},
        focus=("errors", "control"),
    ),
    Lesson(
        "Cheap control",
        "At α = 1e-8 the control is at its bound almost everywhere, and only its direction varies. "
        "The globalised method still converges from a far start.",
        {**_FAR, "constants": {"alpha": 1e-8}},
        focus=("control", "values", "errors"),
    ),
)
