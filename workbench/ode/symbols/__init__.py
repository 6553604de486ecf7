"""The rows of the standard form as CasADi expressions: those along the horizon, and of its ends.

The phases follow one another along τ. They share one set of rows, in which τ selects each phase's
formulas, so the rest of the solver sees a single problem whose states may jump at known τ.
"""
