"""This package exports a model as an object file and a header, for C and C++.

Its wrappers do there what `dsl.runtime` does for Python.
"""
