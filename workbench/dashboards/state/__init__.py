"""What a view remembers and runs, apart from how it looks."""
