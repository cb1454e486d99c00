"""This module puts a linear program into the simplex method's standard form, and chooses an initial basis."""

import numpy as np
from scipy import sparse

from dsl.problems.interface import Indices, Vector
from dsl.problems.linear import LinearProblem
from dsl.solvers.linear.scaling import Scaling

FARTHEST_START = 1e7  # a bound beyond this stands for "no limit", and starting on it would lose digits
_LEAST_PIVOT = 0.99  # as a share of its column's largest entry; smaller ones compound along the triangle


class StandardForm:
    """A StandardForm is the program of minimising `cost·z` for `matrix·z = 0` and `lower <= z <= upper`, scaled.

    `z` holds the unknowns and then one slack variable for each constraint, which is its value: `matrix = [A, -I]`.
    """

    def __init__(self, program: LinearProblem) -> None:
        self.program = program
        self.scaling = Scaling.of(program)
        self.scaled = scaled = self.scaling.apply(program)
        self.rows, self.unknowns = scaled.matrix.shape
        self.matrix = sparse.hstack([scaled.matrix, -sparse.eye_array(self.rows)], format="csc")
        self.matrix.eliminate_zeros()
        self.transposed = self.matrix.T
        self.cost: Vector = np.r_[scaled.cost, np.zeros(self.rows)]
        self.lower: Vector = np.r_[scaled.lower, scaled.constraint_lower]
        self.upper: Vector = np.r_[scaled.upper, scaled.constraint_upper]
        self.units: Vector = np.r_[self.scaling.columns, self.scaling.rows]

    def column(self, variable: int) -> Vector:
        """Returns one column of the matrix as a dense vector."""
        entries, dense = slice(*self.matrix.indptr[variable : variable + 2]), np.zeros(self.rows)
        dense[self.matrix.indices[entries]] = self.matrix.data[entries]
        return dense

    def unscaled(self, variables: Vector) -> Vector:
        """Returns the unknowns among the variables, in the user's units."""
        return variables[: self.unknowns] * self.scaling.columns


def slack_basis(form: StandardForm) -> Indices:
    """Returns the basis that consists of all the slack variables."""
    return np.arange(form.unknowns, form.unknowns + form.rows)


def crash_basis(form: StandardForm) -> Indices:
    """Returns a crash basis after Bixby (1992), which saves the pivots that would drive the equations' slacks out.

    Free unknowns enter first, and then sparse ones. The basis is triangular, and so never singular.
    """
    basis, matrix, n = slack_basis(form), form.matrix, form.unknowns
    is_fixed = form.lower == form.upper
    needs_pivot = is_fixed[n:].copy()
    bound_counts = np.isfinite([form.lower, form.upper]).sum(axis=0)
    order = np.lexsort((form.cost[:n], np.diff(matrix.indptr)[:n], bound_counts[:n]))
    for j in order[~is_fixed[order]]:
        entries = slice(*matrix.indptr[j : j + 2])
        rows, sizes = matrix.indices[entries], abs(matrix.data[entries])
        usable = sizes * needs_pivot[rows]
        if usable.any() and usable.max() >= _LEAST_PIVOT * sizes.max():
            basis[rows[usable.argmax()]] = j
            needs_pivot[rows] = False
    return basis
