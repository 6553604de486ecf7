"""The standard form of a problem, and its evaluation.

`Equations` differentiates the formulas once, at one point in time, and `Instance` adds the values
of the constants. A `Tape` evaluates them at many points at once. Nothing here knows of a solver.
"""
