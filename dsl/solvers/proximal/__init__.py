"""Projected and proximal methods."""
