"""Methods for linear and mixed-integer linear programs."""
