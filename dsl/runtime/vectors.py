"""This module is the boundary at which a caller's vectors become memory that machine code may read."""

import numpy as np
from numpy.typing import ArrayLike

from dsl.ir.indices import Reals
from dsl.ir.settings import bad_setting, read_numbers


def checked_vector(value: ArrayLike, size: int, name: str) -> Reals:
    """Returns a contiguous copy with `size` doubles, or raises a `ModelError` that names the argument."""
    if type(value) is np.ndarray and value.dtype == float and value.shape == (size,):  # as every solver's is
        return value.copy()
    numbers = read_numbers(value, f"`{name}`")
    if numbers.size != size or numbers.ndim > 1:
        wanted = "one number" if size == 1 else f"a vector of {size} numbers"
        raise bad_setting(f"`{name}` must be {wanted}, and has the shape {numbers.shape}")
    return numbers.reshape(size)
