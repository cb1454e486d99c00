"""This package lowers the objective and the constraints."""
