"""This package implements the `dslc` command on top of the Python API."""
