"""This module holds small pieces of dense linear algebra that need only NumPy.

Importing SciPy's takes longer than most solves.
"""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.int64]


def without_zeros(norms: Reals) -> Reals:
    """Returns the norms with 1 in place of each 0, so that they can be divided by."""
    return norms if np.count_nonzero(norms) == len(norms) else np.where(norms > 0, norms, 1)


def spectrum(matrix: Reals) -> tuple[Reals, Reals]:
    """Returns a matrix's singular values, and a complete basis of right singular vectors as rows."""
    return np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])[1:]


def null_space(matrix: Reals, tolerance: float) -> Reals:
    """Returns an orthonormal basis of a matrix's null space, as columns.

    The tolerance is relative to the largest singular value.
    """
    singular, directions = spectrum(matrix)
    return directions[np.count_nonzero(singular > tolerance * singular[:1]) :].T
