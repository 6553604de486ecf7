"""Orderings and solvers for the sparse matrices of elliptic problems."""
