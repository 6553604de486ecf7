"""Error estimates, and new meshes.

`Accuracy` splits the tolerance among the barrier, the mesh and Newton's method. The mesh's share
comes from the residuals between the collocation points, which also say where to refine.
"""
