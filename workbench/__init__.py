"""An interactive optimal control workbench."""
