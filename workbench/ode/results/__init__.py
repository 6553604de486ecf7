"""What a user gets: iterates and the solution in the problem's units, and the evidence for it.

The arcs, the replay and the sensitivities are computed on request, from the solution alone.
"""
