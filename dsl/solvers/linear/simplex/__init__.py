"""This package implements the revised simplex method, primal and dual, with bounded variables."""
