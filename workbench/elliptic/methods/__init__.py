"""Algorithms. Each yields the points of a discrete problem, one after another."""
