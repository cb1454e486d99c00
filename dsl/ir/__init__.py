"""This package defines the intermediate representation: expressions, programs, and the `System` of a model."""
