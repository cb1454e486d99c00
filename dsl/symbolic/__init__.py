"""This package differentiates programs, and finds their sparsity, their degrees and their rounding errors."""
