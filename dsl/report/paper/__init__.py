"""This package states a model's equations as a paper would. It reads the syntax tree, and so keeps the
author's terms.
"""
