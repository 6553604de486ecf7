"""The editor: a problem file beside its live solution."""
