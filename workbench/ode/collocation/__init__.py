"""The discrete problem: min J(x) with c(x) = 0 and g(x) ≥ 0, on one mesh.

It is scaled, and its sums carry quadrature weights, so that norms and multipliers mean what they
do in function space.
"""
