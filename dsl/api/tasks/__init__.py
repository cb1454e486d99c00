"""This package carries out the methods of `Model`: each task takes a model instance and returns a result."""
