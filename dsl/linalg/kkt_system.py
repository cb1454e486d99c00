"""This module solves the sparse KKT system of an interior-point step, by a regularised LDLᵀ factorisation."""

from functools import partial

import numpy as np
import qdldl
from scipy import sparse

from dsl.linalg.dense import Reals, without_zeros
from dsl.linalg.sparse_cholesky import call_qdldl

# Beside entries of size 1. They let any order of pivots serve, and refinement takes their effect out again.
_PRIMAL_REGULARISATION, _DUAL_REGULARISATION = 1e-14, 1e-12
_MOST_REFINEMENTS = 8
_REFINEMENT_TOLERANCE = 1e-11


class KktSystem:
    """A KktSystem factorises `[[H + diag(primal_diagonal), Jᵀ], [J, -diag(dual_diagonal)]]` for one sparsity pattern.

    The ordering is found once, and each step repeats only the numerical factorisation.
    """

    def __init__(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> None:
        self._patterns = [(x.indptr, x.indices) for x in (hessian, jacobian)]
        self._unknowns, size = jacobian.shape[1], sum(jacobian.shape)
        hessian_entries, jacobian_entries = hessian.tocoo(), jacobian.tocoo()
        self._in_triangle = np.flatnonzero(hessian_entries.row <= hessian_entries.col)
        rows = np.r_[hessian_entries.row[self._in_triangle], jacobian_entries.col, np.arange(size)]
        columns = np.r_[hessian_entries.col[self._in_triangle], jacobian_entries.row + self._unknowns, np.arange(size)]
        keys, self._slots = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
        self._columns, self._rows = np.divmod(keys, size)
        starts = np.searchsorted(self._columns, np.arange(size + 1))
        self._triangle = sparse.csc_matrix((np.zeros(len(keys)), self._rows, starts), (size, size))
        self._diagonal = starts[1:] - 1
        self._regularisation = np.where(np.arange(size) < self._unknowns, _PRIMAL_REGULARISATION, -_DUAL_REGULARISATION)
        self._triangle.data[self._diagonal] = self._regularisation
        self._factors = call_qdldl(self._triangle, partial(qdldl.Solver, self._triangle, upper=True))
        self._transposed, self._scales = self._triangle.T, np.ones(size)

    def has_pattern_of(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> bool:
        """Returns whether these matrices have the sparsity patterns for which the system was ordered."""
        return all(
            np.array_equal(x.indptr, starts) and np.array_equal(x.indices, indices)
            for x, (starts, indices) in zip((hessian, jacobian), self._patterns, strict=True)
        )

    def factorise(self, hessian: Reals, jacobian: Reals, primal_diagonal: Reals, dual_diagonal: Reals) -> bool:
        """Factorises the system from the stored entries of `H` and `J`, and returns whether its inertia is correct.

        The inertia is correct if the curvature is positive along the constraints.
        """
        parts = np.concatenate([hessian[self._in_triangle], jacobian, primal_diagonal, -dual_diagonal])
        entries = np.bincount(self._slots, parts, len(self._rows))
        self._scales = scales = self._balancing_scales(np.fabs(entries))
        self._triangle.data[:] = entries * scales[self._rows] * scales[self._columns]
        self._triangle.data[self._diagonal] += self._regularisation
        call_qdldl(self._triangle, partial(self._factors.update, self._triangle, upper=True))
        # By Sylvester's law, the pivots have the signs of the eigenvalues.
        pivots = self._factors.factors()[1]
        positive, negative = np.count_nonzero(pivots > 0), np.count_nonzero(pivots < 0)
        return bool(positive == self._unknowns and negative == len(dual_diagonal))

    def solve(self, right_side: Reals) -> Reals:
        """Solves the factorised system, with iterative refinement against the matrix without its regularisation."""
        target = right_side * self._scales
        counted_twice = self._triangle.data[self._diagonal] + self._regularisation
        best, least = np.zeros(len(target)), np.inf
        residual, enough = target, _REFINEMENT_TOLERANCE * abs(target).max()
        for _ in range(_MOST_REFINEMENTS):
            trial = best + self._factors.solve(residual)
            residual = target - (self._triangle @ trial + self._transposed @ trial - counted_twice * trial)
            if not (error := abs(residual).max()) < 0.9 * least:
                break
            best, least = trial, error
            if error <= enough:
                break
        return best * self._scales

    def _balancing_scales(self, magnitudes: Reals) -> Reals:
        """Returns scales that bring each unknown's diagonal to at most 1, and each row of `J` to a maximum of 1."""
        n, diagonal, scales = self._unknowns, magnitudes[self._diagonal], np.ones(len(self._diagonal))
        scales[:n] = 1 / np.sqrt(np.maximum(diagonal[:n], min(diagonal[:n].max(), 1) or 1))
        scaled = magnitudes * scales[self._rows]
        scaled[self._diagonal] = np.sqrt(diagonal)
        scales[n:] = 1 / without_zeros(np.maximum.reduceat(scaled, self._triangle.indptr[:-1])[n:])
        return scales
