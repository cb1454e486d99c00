"""This package draws the diagram of a model's compartments and flows."""
