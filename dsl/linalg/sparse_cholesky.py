"""This module factorises sparse symmetric matrices by QDLDL, and shifts them to be positive definite where needed."""

from collections.abc import Callable
from functools import partial

import numpy as np
import qdldl
from scipy import sparse

from dsl.interruptible import Returned, in_thread
from dsl.linalg.dense import Reals

LinearMap = Callable[[Reals], Reals]

_MOST_QUICK_ENTRIES = 20_000
_LONGEST_SPARSE_ROW = 300  # AᵀA has a dense block for each row of A


def cholesky(matrix: sparse.sparray, shift: float = 0.0) -> LinearMap | None:
    """Returns a function that solves with `matrix + shift·I`, or `None` unless that is positive definite."""
    factors = _ldl(matrix, shift)
    return factors.solve if factors and (factors.factors()[1] > 0).all() else None


def shifted_cholesky(matrix: sparse.sparray, smallest: float) -> tuple[float, LinearMap]:
    """Returns a shift that makes a matrix positive definite, and a function that solves with the shifted matrix.

    The shift is `smallest` if that is enough, and otherwise two to four times the least that is.
    """
    if solve := cholesky(matrix, smallest):
        return smallest, solve
    # By Gershgorin's theorem the upper end is enough. Bisect the exponent.
    low, high = max(smallest, 1e-300), 1.1 * float(abs(matrix).sum(axis=1).max()) + smallest + 1e-300
    low = max(low, 1e-16 * high)
    while high > 2 * low:
        middle = low**0.5 * high**0.5
        low, high = (low, middle) if cholesky(matrix, middle) else (middle, high)
    # Just enough would leave the matrix nearly singular. One that overflows has no factors, and counts as diagonal.
    return 2 * high, cholesky(matrix, 2 * high) or (lambda vector: vector / high)


def without_dense_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """Returns the matrix `A` with those rows emptied that would make `AᵀA` dense."""
    return sparse.csr_array(sparse.diags_array((np.diff(matrix.indptr) <= _LONGEST_SPARSE_ROW) * 1.0) @ matrix)


def negative_curvature_direction(hessian: sparse.sparray, normals: sparse.csr_array, threshold: float) -> Reals | None:
    """Returns a direction of curvature below `-threshold` in the null space of `normals`, or `None` if none is found.

    The constraints enter the Hessian as a large penalty, and inverse iteration finds its lowest eigenvector.
    """
    penalty = 1e6 * abs(hessian.data).max(initial=0)
    kept = without_dense_rows(sparse.csr_array(normals))
    shift, solve = shifted_cholesky(hessian + penalty * (kept.T @ kept), threshold)
    if shift <= threshold:
        return None
    direction = np.random.default_rng(0).normal(size=hessian.shape[0])
    for _ in range(30):  # inverse iteration
        direction = solve(direction / np.linalg.norm(direction))
    return (
        np.asarray(direction - normals.T @ sparse.linalg.lsmr(normals.T, direction)[0])
        if normals.shape[0]
        else direction
    )


def call_qdldl(triangle: sparse.csc_matrix, call: Callable[[], Returned]) -> Returned:
    """Returns the result of a call of QDLDL, which is made interruptible if the matrix is large."""
    return call() if triangle.nnz <= _MOST_QUICK_ENTRIES else in_thread(call)


def _ldl(matrix: sparse.sparray, shift: float) -> qdldl.Solver | None:
    upper = sparse.csc_matrix(sparse.triu(matrix) + shift * sparse.eye_array(matrix.shape[0]))
    if not (upper.diagonal() > 0).all():
        return None
    try:
        return call_qdldl(upper, partial(qdldl.Solver, upper, upper=True))
    except RuntimeError:  # a pivot of exactly 0
        return None
