"""Sparse symmetric matrices: whether one is positive definite, and how to make it so."""

from collections.abc import Callable
from functools import partial

import numpy as np
import qdldl
from scipy import sparse

from dsl.interruptible import Answer, in_thread
from dsl.linalg.dense import Reals

Solve = Callable[[Reals], Reals]

_MOST_QUICK_ENTRIES = 20_000
_LONGEST_SQUARED_ROW = 300  # AᵀA has a dense block for each row of A


def cholesky(matrix: sparse.sparray, shift: float = 0.0) -> Solve | None:
    """Solves with `matrix + shift·I`; `None` unless that is positive definite."""
    factors = _ldl(matrix, shift)
    return factors.solve if factors and (factors.factors()[1] > 0).all() else None


def least_shift(matrix: sparse.sparray, smallest: float) -> tuple[float, Solve]:
    """About the least shift, from `smallest` up, that makes a matrix positive definite; and the solve with it."""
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


def short_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """With the rows emptied that would make `AᵀA` dense."""
    return sparse.csr_array(sparse.diags_array((np.diff(matrix.indptr) <= _LONGEST_SQUARED_ROW) * 1.0) @ matrix)


def negative_curvature(hessian: sparse.sparray, normals: sparse.csr_array, flat: float) -> Reals | None:
    """A direction that nearly keeps to the constraints with these normals, and has a curvature below `-flat`."""
    stiff = 1e6 * abs(hessian.data).max(initial=0)
    kept = short_rows(sparse.csr_array(normals))
    shift, solve = least_shift(hessian + stiff * (kept.T @ kept), flat)
    if shift <= flat:
        return None
    direction = np.random.default_rng(0).normal(size=hessian.shape[0])
    for _ in range(30):  # inverse iteration
        direction = solve(direction / np.linalg.norm(direction))
    return (
        np.asarray(direction - normals.T @ sparse.linalg.lsmr(normals.T, direction)[0])
        if normals.shape[0]
        else direction
    )


def factorising(triangle: sparse.csc_matrix, call: Callable[[], Answer]) -> Answer:
    """Makes a call of QDLDL, which for a large matrix can take longer than Ctrl-C should wait."""
    return call() if triangle.nnz <= _MOST_QUICK_ENTRIES else in_thread(call)


def _ldl(matrix: sparse.sparray, shift: float) -> qdldl.Solver | None:
    upper = sparse.csc_matrix(sparse.triu(matrix) + shift * sparse.eye_array(matrix.shape[0]))
    if not (upper.diagonal() > 0).all():
        return None
    try:
        return factorising(upper, partial(qdldl.Solver, upper, upper=True))
    except RuntimeError:  # a pivot of exactly 0
        return None
