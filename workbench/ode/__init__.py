"""Solvers for optimal control of ordinary differential equations."""
