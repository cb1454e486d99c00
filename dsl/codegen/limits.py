"""This module holds the limits on a run that Python and an exported C function share, so that they give the same
numbers.
"""

MOST_FIXED_STEPS = 1e10
WIDE_ROW = 2**12  # numbers; a ring of narrower rows has a power of two of them, so that a mask finds one


def ring_capacity(rows: int, history_row: int) -> int:
    """Returns the least capacity of the history's ring buffer that holds so many rows."""
    return rows if history_row >= WIDE_ROW else 1 << (rows - 1).bit_length()
