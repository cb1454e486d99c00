"""This package puts the optimisers of other libraries behind the `Solver` interface."""
