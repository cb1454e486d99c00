"""This package lowers derivatives in space and boundary conditions, by the finite volume method."""
