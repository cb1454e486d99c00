"""This package holds the gradient projection, proximal gradient and proximal point methods."""
