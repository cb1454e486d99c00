"""This package lowers `observe` lines to a sum of squares or a negative log-likelihood."""
