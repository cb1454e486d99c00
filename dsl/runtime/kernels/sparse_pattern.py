"""This module turns the entries that a kernel computes into SciPy's sparse matrix."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np

from dsl.ir.indices import Reals
from dsl.runtime.kernels.kernel import Kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SparsePattern:
    """A SparsePattern holds the rows and columns of a kernel's matrix.

    SciPy checks them only once, as that takes longer than the kernel.
    """

    def __init__(self, kernel: Kernel, columns: int) -> None:
        from scipy.sparse import csr_array

        row_starts, indices = kernel.compiled.pattern
        narrowest = np.int32 if max(len(indices), len(row_starts), columns) < 2**31 else np.int64
        parts = np.broadcast_to(0.0, len(indices)), np.asarray(indices, narrowest), np.asarray(row_starts, narrowest)
        self._checked = csr_array(parts, shape=(len(row_starts) - 1, columns))

    def filled(self, entries: Reals) -> csr_array:
        """Returns a matrix of this pattern, which takes over the array of entries."""
        matrix = copy.copy(self._checked)
        # The caller may sort or prune the matrix in place, so it gets its own indices.
        matrix.data, matrix.indices, matrix.indptr = entries, matrix.indices.copy(), matrix.indptr.copy()
        return matrix
