"""This module solves with a simplex basis by a sparse LU factorisation, which it updates in product form."""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from dsl.linalg.dense import Indices, Reals

MOST_UPDATES = 60  # each makes a solve dearer, and less accurate
_PIVOT_THRESHOLD = 0.1  # the usual trade of stability for sparsity


class SingularBasis(ArithmeticError):
    """SingularBasis is raised when the chosen columns are linearly dependent."""


class BasisFactorisation:
    """A BasisFactorisation holds a sparse LU of a first basis `B₀`, and the column exchanges since in product form.

    Exchange `k`, at position `pₖ`, multiplies the inverse by `I - uₖ·e[pₖ]ᵀ`. Their product is `I - Uᵀ·T⁻¹·P`, where
    `U` has the rows `uₖ`, `P` picks the positions, and `T[k, j] = uⱼ[pₖ]` below a unit diagonal. So all of them are
    applied by two dense operations, with no loop in Python.
    """

    def __init__(self, matrix: csc_array, variables: Indices) -> None:
        self.variables = variables.copy()
        self.updates = 0
        self._matrix = matrix
        try:
            self._lu = splu(matrix[:, variables], diag_pivot_thresh=_PIVOT_THRESHOLD, relax=1, panel_size=1)
        except RuntimeError as failure:
            raise SingularBasis from failure
        self._etas = np.empty((MOST_UPDATES, len(variables)))
        self._positions = np.empty(MOST_UPDATES, np.intp)
        self._triangle = np.zeros((MOST_UPDATES, MOST_UPDATES), order="F")

    def solve(self, right_side: Reals) -> Reals:
        """Returns `B⁻¹·right_side`."""
        x: Reals = self._lu.solve(right_side)
        if k := self.updates:
            x -= dtrsv(self._triangle[:k, :k], x[self._positions[:k]], lower=True, diag=True).dot(self._etas[:k])
        return x

    def solve_transposed(self, right_side: Reals) -> Reals:
        """Returns `B⁻ᵀ·right_side`."""
        if k := self.updates:
            coefficients = dtrsv(
                self._triangle[:k, :k], self._etas[:k].dot(right_side), lower=True, trans=True, diag=True
            )
            right_side = right_side - np.bincount(self._positions[:k], coefficients, len(right_side))
        y: Reals = self._lu.solve(right_side, "T")
        return y

    def inverse_row(self, position: int) -> Reals:
        """Returns one row of `B⁻¹`."""
        unit = np.zeros(len(self.variables))
        unit[position] = 1
        return self.solve_transposed(unit)

    def with_basic_values(self, values: Reals) -> Reals:
        """Returns the values with the basic ones recomputed from the others, so that `matrix·values = 0`."""
        values = values.copy()
        values[self.variables] = 0
        for _ in range(2):  # the second round refines
            values[self.variables] -= self.solve(self._matrix @ values)
        return values

    def inverse_rows(self, positions: Indices) -> Reals:
        """Returns several rows of `B⁻¹` as columns, from a factorisation that has had no updates."""
        assert not self.updates
        units = np.zeros((len(self.variables), len(positions)), order="F")
        units[positions, np.arange(len(positions))] = 1
        rows: Reals = self._lu.solve(units, "T")
        return rows

    def replace_column(self, position: int, entering: int, column: Reals) -> None:
        """Makes a variable basic at a position, given `column`, which is `B⁻¹` times its column of the matrix."""
        k = self.updates
        self._etas[k] = column / column[position]
        self._etas[k, position] -= 1 / column[position]
        self._triangle[k, :k] = self._etas[:k, position]
        self._positions[k] = position
        self.variables[position] = entering
        self.updates += 1
