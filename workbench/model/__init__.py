"""Problems as users state them: read, checked, and made immutable.

`formulas` and `data` read the parts, the files beside them hold what both kinds of problem share,
and `ode` and `elliptic` are the two kinds.
"""
