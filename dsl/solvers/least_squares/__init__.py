"""This package holds the methods for nonlinear least squares and likelihoods, which linearise the residuals."""
