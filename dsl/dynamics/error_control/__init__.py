"""This package finds, from the form of a model, what error control needs besides an error estimate."""
