"""Syntax tree to System: names, sets, shapes and checks."""
