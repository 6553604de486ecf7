"""What the views are built from. The scripts and styles of these parts are in `browser/`."""
