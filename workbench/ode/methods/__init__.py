"""The three solvers: their settings, and how each puts the other packages to work."""
