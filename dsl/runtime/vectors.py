"""The boundary at which a caller's arrays become memory that machine code may read."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsl.ir.indices import Reals
from dsl.ir.settings import bad_setting, read_numbers
from dsl.runtime.kernel import Kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def vector(value: ArrayLike, size: int, name: str) -> Reals:
    numbers = read_numbers(value, f"`{name}`")
    if numbers.size != size or numbers.ndim > 1:
        wanted = "one number" if size == 1 else f"a vector of {size} numbers"
        raise bad_setting(f"`{name}` must be {wanted}, and has the shape {numbers.shape}")
    return numbers.reshape(size)


def sparse_matrix(kernel: Kernel, entries: Reals, columns: int) -> "csr_array":
    from scipy.sparse import csr_array

    row_starts, indices = kernel.compiled.pattern
    # The caller may sort or prune the matrix in place, so it gets its own pattern.
    return csr_array((entries, np.array(indices), np.array(row_starts)), shape=(len(row_starts) - 1, columns))
