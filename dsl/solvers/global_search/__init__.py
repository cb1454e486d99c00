"""This package holds the global methods, which sample the whole ranges of the unknowns."""
