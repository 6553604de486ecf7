"""Vectors and matrices. They are written out entry by entry, so that solvers see only numbers."""
