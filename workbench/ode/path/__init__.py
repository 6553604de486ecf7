"""Following the central path to the tolerance.

`following.follow` is Weiser and Deuflhard's algorithm. `recovery.REMEDIES` lists all that is tried
when it fails, and `verdict` holds the last checks before an answer is called a solution.
"""
