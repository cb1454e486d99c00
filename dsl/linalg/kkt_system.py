"""The linear system of an interior-point step. Its ordering is found once, and each step only factorises again."""

from functools import partial

import numpy as np
import qdldl
from scipy import sparse

from dsl.linalg.dense import Reals, without_zeros
from dsl.linalg.sparse_cholesky import factorising

# Beside entries of size 1. They let any order of pivots serve, and refinement takes their effect out again.
_PRIMAL_PADDING, _DUAL_PADDING = 1e-14, 1e-12
_MOST_REFINEMENTS = 8
_PRECISE = 1e-11


class KktSystem:
    """`[[H + diag(stiffness), Jᵀ], [J, -diag(compliance)]]`, for one pattern of `H` and `J`."""

    def __init__(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> None:
        self._patterns = [(x.indptr, x.indices) for x in (hessian, jacobian)]
        self._unknowns, size = jacobian.shape[1], sum(jacobian.shape)
        curved, sloped = hessian.tocoo(), jacobian.tocoo()
        self._in_triangle = np.flatnonzero(curved.row <= curved.col)
        rows = np.r_[curved.row[self._in_triangle], sloped.col, np.arange(size)]
        columns = np.r_[curved.col[self._in_triangle], sloped.row + self._unknowns, np.arange(size)]
        keys, self._places = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
        self._columns, self._rows = np.divmod(keys, size)
        starts = np.searchsorted(self._columns, np.arange(size + 1))
        self._triangle = sparse.csc_matrix((np.zeros(len(keys)), self._rows, starts), (size, size))
        self._diagonal = starts[1:] - 1
        self._padding = np.where(np.arange(size) < self._unknowns, _PRIMAL_PADDING, -_DUAL_PADDING)
        self._triangle.data[self._diagonal] = self._padding
        self._factors = factorising(self._triangle, partial(qdldl.Solver, self._triangle, upper=True))
        self._mirrored, self._scales = self._triangle.T, np.ones(size)

    def fits(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> bool:
        return all(
            np.array_equal(x.indptr, starts) and np.array_equal(x.indices, indices)
            for x, (starts, indices) in zip((hessian, jacobian), self._patterns, strict=True)
        )

    def factorise(self, hessian: Reals, jacobian: Reals, stiffness: Reals, compliance: Reals) -> bool:
        """From the matrices' entries. Tells whether the curvature is positive along the constraints."""
        parts = np.concatenate([hessian[self._in_triangle], jacobian, stiffness, -compliance])
        entries = np.bincount(self._places, parts, len(self._rows))
        self._scales = scales = self._balancing(np.fabs(entries))
        self._triangle.data[:] = entries * scales[self._rows] * scales[self._columns]
        self._triangle.data[self._diagonal] += self._padding
        factorising(self._triangle, partial(self._factors.update, self._triangle, upper=True))
        # By Sylvester's law, the pivots have the signs of the eigenvalues.
        pivots = self._factors.factors()[1]
        return bool(np.count_nonzero(pivots > 0) == self._unknowns and np.count_nonzero(pivots < 0) == len(compliance))

    def solve(self, right_side: Reals) -> Reals:
        target = right_side * self._scales
        counted_twice = self._triangle.data[self._diagonal] + self._padding
        best, least = np.zeros(len(target)), np.inf
        residual, enough = target, _PRECISE * abs(target).max()
        for _ in range(_MOST_REFINEMENTS):
            trial = best + self._factors.solve(residual)
            residual = target - (self._triangle @ trial + self._mirrored @ trial - counted_twice * trial)
            if not (error := abs(residual).max()) < 0.9 * least:
                break
            best, least = trial, error
            if error <= enough:
                break
        return best * self._scales

    def _balancing(self, magnitudes: Reals) -> Reals:
        """They bring each unknown's own curvature to at most 1, and then each constraint's largest entry to 1."""
        n, diagonal, scales = self._unknowns, magnitudes[self._diagonal], np.ones(len(self._diagonal))
        scales[:n] = 1 / np.sqrt(np.maximum(diagonal[:n], min(diagonal[:n].max(), 1) or 1))
        scaled = magnitudes * scales[self._rows]
        scaled[self._diagonal] = np.sqrt(diagonal)
        scales[n:] = 1 / without_zeros(np.maximum.reduceat(scaled, self._triangle.indptr[:-1])[n:])
        return scales
