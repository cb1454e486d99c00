"""Derivatives of programs, their sparsity, and a problem's class."""
