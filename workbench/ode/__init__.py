"""Optimal control of ordinary differential equations. Each package imports only those above it.

formulas      the standard form, and its evaluation
linalg        saddle point systems
collocation   the discrete problem
newton        the optimality system F, and steps towards its zero
results       what a user gets
adaptivity    error estimates, and new meshes
start         the way onto the central path
path          following it, and recovery where that fails
methods       the three solvers
"""
