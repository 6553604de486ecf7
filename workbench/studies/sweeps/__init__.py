"""Many solves of one problem, in parallel, kept in a folder so that they can be resumed."""
