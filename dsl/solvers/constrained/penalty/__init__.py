"""This package implements the quadratic penalty and augmented Lagrangian methods, which share one subproblem."""
