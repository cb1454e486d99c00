"""This package holds the optimisation methods, the loop that drives them, and the checks of their answers."""
