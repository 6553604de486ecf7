"""The views: one for each entry of the navigation bar."""
