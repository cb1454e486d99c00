"""This package holds the local methods whose only constraints are bounds."""
