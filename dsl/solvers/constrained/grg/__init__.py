"""This package implements the generalised reduced gradient method."""
