"""This package implements sequential quadratic programming with a line search on the ℓ₁ merit function."""
