"""This package holds the methods that minimise in one unknown by shrinking a bracket."""
