"""This package lowers operators and calls, and passes other kinds of expression on to their features."""
