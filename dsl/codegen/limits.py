"""What every caller of a kernel holds a run to, so that Python and an exported C function give the same numbers."""

MOST_FIXED_STEPS = 1e10
WIDE_ROW = 2**12  # numbers; a ring of narrower rows has a power of two of them, so that a mask finds one


def ring_capacity(rows: int, history_row: int) -> int:
    """The least that holds so many rows."""
    return rows if history_row >= WIDE_ROW else 1 << (rows - 1).bit_length()
