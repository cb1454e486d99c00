"""This package parses a model's text into a syntax tree, and prints a tree as text."""
