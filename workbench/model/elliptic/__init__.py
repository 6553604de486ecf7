"""Elliptic problems and their domains, from a file's sections to a checked snapshot."""
