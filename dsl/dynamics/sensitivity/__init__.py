"""This package differentiates a run with events and delays, in forward and in reverse mode."""
