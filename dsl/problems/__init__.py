"""This package defines the `Problem` that solvers see, and implements it for compiled models and for matrices."""
