"""The way onto the central path. The papers start on it; users start from a guess, or from none.

An `Attempt` says how the guess is made, and by which steps the path is approached from it.
"""
