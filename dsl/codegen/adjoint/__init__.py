"""This package emits the discrete adjoint of a run: a reverse sweep through the tape that the time loop wrote."""
