"""This package holds the local methods that take no constraints but bounds. Most pair a direction with a line
search.
"""
