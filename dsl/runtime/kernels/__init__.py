"""This package loads compiled kernels and calls them, with the retries and fallbacks that a run can need."""
