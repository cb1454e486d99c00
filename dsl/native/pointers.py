"""Every array enters machine code through this module, because that code trusts what a pointer points to.

NumPy's default integer has 32 bits on Windows before NumPy 2, so code that makes an array of integers names its type.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

FLOAT64, INT64 = np.dtype(np.float64), np.dtype(np.int64)

_first_byte: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer


def address(array: NDArray[Any], expected: np.dtype[Any] = FLOAT64) -> int:
    """Returns where an array starts, after checking its type, its order and its alignment. An empty one is at 0."""
    if not array.size:
        return 0
    flags = array.flags
    if array.dtype == expected:
        if flags.carray:  # which includes writable; NumPy's own way, below, takes as long as a small kernel
            return ctypes.addressof(_first_byte(array))
        if flags.c_contiguous and flags.aligned:
            return array.ctypes.data
    found = f"{'' if flags.aligned else 'unaligned '}{array.dtype} with the strides {array.strides}"
    raise TypeError(f"machine code needs contiguous {expected}, and was given {found}")


def packed_reals(array: NDArray[Any]) -> bytes:
    """Copies an array of any layout into doubles in row-major order, which a call takes in place of an address."""
    return (array if array.dtype == FLOAT64 else array.astype(FLOAT64, casting="same_kind")).tobytes()
