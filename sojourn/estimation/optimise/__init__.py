"""Finding the maximum without start values, or showing that there is none."""
