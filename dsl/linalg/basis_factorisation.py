"""Solving with a basis matrix whose columns are exchanged one at a time."""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from dsl.linalg.dense import Indices, Reals

MOST_UPDATES = 60  # each makes a solve dearer, and less accurate
_PIVOT_THRESHOLD = 0.1  # the usual trade of stability for sparsity


class SingularBasis(ArithmeticError):
    pass


class Basis:
    """A sparse LU of the first basis `B₀`, and the exchanges since then in product form.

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
        """`B⁻¹·right_side`."""
        x: Reals = self._lu.solve(right_side)
        if k := self.updates:
            x -= dtrsv(self._triangle[:k, :k], x[self._positions[:k]], lower=True, diag=True).dot(self._etas[:k])
        return x

    def solve_transposed(self, right_side: Reals) -> Reals:
        """`B⁻ᵀ·right_side`."""
        if k := self.updates:
            shares = dtrsv(self._triangle[:k, :k], self._etas[:k].dot(right_side), lower=True, trans=True, diag=True)
            right_side = right_side - np.bincount(self._positions[:k], shares, len(right_side))
        y: Reals = self._lu.solve(right_side, "T")
        return y

    def inverse_row(self, position: int) -> Reals:
        unit = np.zeros(len(self.variables))
        unit[position] = 1
        return self.solve_transposed(unit)

    def completed(self, values: Reals) -> Reals:
        """With the basic variables that follow from the others."""
        values = values.copy()
        values[self.variables] = 0
        for _ in range(2):  # the second round refines
            values[self.variables] -= self.solve(self._matrix @ values)
        return values

    def inverse_rows(self, positions: Indices) -> Reals:
        """As columns. There must be no updates."""
        assert not self.updates
        units = np.zeros((len(self.variables), len(positions)), order="F")
        units[positions, np.arange(len(positions))] = 1
        rows: Reals = self._lu.solve(units, "T")
        return rows

    def exchange(self, position: int, entering: int, column: Reals) -> None:
        """`column` is `B⁻¹` times that of the entering variable."""
        k = self.updates
        self._etas[k] = column / column[position]
        self._etas[k, position] -= 1 / column[position]
        self._triangle[k, :k] = self._etas[:k, position]
        self._positions[k] = position
        self.variables[position] = entering
        self.updates += 1
