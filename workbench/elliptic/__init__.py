"""Semismooth Newton for elliptic systems with pointwise norm constraints on the controls."""
