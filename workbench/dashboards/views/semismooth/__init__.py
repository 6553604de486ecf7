"""The semismooth Newton view."""
