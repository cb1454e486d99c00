"""This package holds the statistics around a fit: a first guess before it, and confidence intervals after it."""
