"""This package holds what every feature uses while it is lowered: the context, the builder and the time axis."""
