"""Plots of elliptic runs."""
