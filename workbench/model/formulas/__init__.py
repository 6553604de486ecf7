"""Formulas: parsed from text or traced from Python, then evaluated or typeset, but never run."""
