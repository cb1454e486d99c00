"""This package holds the numerical kernels of the solvers. They take arrays, and know nothing of problems or models."""
