"""This module lays out the workspace that a `TrustRegionSubproblem` shares with its compiled code.

The workspace is one array of doubles: the scalars, then the vectors, then the triangular factors.
"""

from enum import IntEnum, auto

FACTORISE, SOLVE = "factorise", "solve"
"""The two compiled functions. Both take the workspace, and the first also takes the Jacobian and the residuals."""


class ScalarSlot(IntEnum):
    """A ScalarSlot is the index of one number in the workspace."""

    # Inputs of FACTORISE
    UNKNOWNS = 0
    ROWS = auto()
    # Its outputs
    REDUCIBLE_NORM = auto()
    SCALED_NORM = auto()
    # Inputs of SOLVE
    RADIUS = auto()
    FRACTION = auto()
    # Its outputs
    LENGTH = auto()
    DECREASE = auto()


class VectorSlot(IntEnum):
    """A VectorSlot numbers one vector of the workspace, with an entry for each unknown and for a right-hand side."""

    # Inputs
    LOWER = 0
    UPPER = auto()
    IS_LOG = auto()
    TYPICAL_SIZE = auto()
    LARGEST_NORM = auto()  # of each column, over all points so far
    X = auto()
    # The output of SOLVE: the point after the step
    TRIAL = auto()
    # Private to the compiled code
    LARGEST_ENTRY = auto()  # of each column
    SCALE = auto()  # the diagonal of D
    STEP_LOWER = auto()
    STEP_UPPER = auto()
    FREE = auto()  # 1 unless the gradient presses the unknown against a bound
    STILL_FREE = auto()  # 0 also once the step has met a bound
    PARTIAL_STEP = auto()  # as far as the last bound that was met
    STEP = auto()
    SOLUTION = auto()  # of the damped problem in the free unknowns
    ROW = auto()  # the next to be rotated into a factor


class FactorSlot(IntEnum):
    """A FactorSlot numbers one triangular factor of the workspace: of all columns, of the free ones, or damped."""

    FULL = 0
    REDUCED = auto()
    DAMPED = auto()


def workspace_size(unknowns: int) -> int:
    """Returns the number of doubles in the workspace."""
    return len(ScalarSlot) + (len(VectorSlot) + len(FactorSlot) * unknowns) * (unknowns + 1)


def slice_of(vector: VectorSlot, unknowns: int) -> slice:
    """Returns the slice of the workspace that holds a vector, without its right-hand side."""
    start = len(ScalarSlot) + vector * (unknowns + 1)
    return slice(start, start + unknowns)
