"""This package solves linear and mixed-integer linear programs by the HiGHS library, and checks its answers."""
