"""This package implements a primal-dual interior-point method for large sparse nonlinear programs."""
