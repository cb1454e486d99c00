"""This package solves linear least-squares problems in a trust region and within bounds, by compiled code."""
