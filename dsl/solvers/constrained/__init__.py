"""This package holds the local methods for nonlinear programs with general constraints."""
