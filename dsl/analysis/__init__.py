"""This package checks a syntax tree and lowers it to a `System`. Start at `analyse.py`."""
