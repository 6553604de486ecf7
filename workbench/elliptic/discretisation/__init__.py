"""The discrete elliptic problem: meshes, the spaces on them, and the problem's data there."""
