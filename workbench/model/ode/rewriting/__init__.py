"""Changes to a problem's formulas that leave its optimum alone, and make it easier to find."""
