"""Saved runs, exports and reports."""
