"""This package holds the methods for linear and mixed-integer linear programs."""
