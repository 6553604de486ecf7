"""Formulas, problems and problem files."""
