"""This package enforces path constraints, which must hold at every instant of a run."""
