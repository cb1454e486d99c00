"""This package expands strata, scalings and stages into the plain statements that lowering knows."""
