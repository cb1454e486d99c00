"""This package emits one step of each family of integration methods, its error control and its adjoint."""
