"""From the sections of a problem to its structure: phases are merged, and vectors written out."""
