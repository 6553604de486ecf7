"""Plots of ODE runs. Each function gives the plots that have something to show, or none."""
