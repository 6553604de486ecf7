"""Mesh files: their cells, their faults and their named groups."""
