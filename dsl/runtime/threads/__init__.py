"""This package lends Python's threads to machine code, and counts the cores that they may use."""
