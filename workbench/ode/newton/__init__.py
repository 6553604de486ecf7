"""The optimality system F(v; μ) = 0, and steps towards its zero at one μ.

Full Newton steps converge near the zero. Barrier steps with a line search get there from further
away, and the penalty method from anywhere.
"""
