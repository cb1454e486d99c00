"""This package checks a solver's claim, whatever the method: feasibility, stationarity, curvature and unboundedness."""
