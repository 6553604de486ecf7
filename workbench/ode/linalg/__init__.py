"""Saddle point systems [[H, Aᵀ], [A, −C]], with their inertia.

A sparse LDLᵀ factorization serves most problems. With many coupled states, a Riccati recursion
over one dense block for each interval is quicker.
"""
