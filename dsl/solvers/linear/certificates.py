"""Checks of the evidence that a scaled linear program has no optimum.

Each sum is judged against its own terms, so no absolute tolerance can hide a small number that matters.
"""

import numpy as np
from scipy.sparse import csc_array

from dsl.problems.interface import Vector
from dsl.problems.linear import LinearProblem

_NEGLIGIBLE = 1e-12  # beside the largest entry of its vector
_CANCELLED = 1e-7  # a sum that is this small beside its terms counts as 0


def without_specks(vector: Vector) -> Vector:
    """The tiniest entries are mostly rounding errors. Some are needed, so evidence is tried both ways."""
    return np.where(abs(vector) > _NEGLIGIBLE * abs(vector).max(initial=0), vector, 0)


def proves_infeasible(matrix: csc_array, lower: Vector, upper: Vector, weights: Vector) -> bool:
    """Whether the weighted sum of the equations `matrix·z = 0` stays below 0 inside the bounds (Farkas's lemma)."""
    for kept in (without_specks(weights), weights):
        slopes = kept @ matrix
        counts = abs(slopes) > _CANCELLED * (abs(kept) @ abs(matrix))
        if slopes[counts] @ np.where(slopes > 0, upper, lower)[counts] < 0:
            return True
    return False


def proves_unbounded(program: LinearProblem, ray: Vector) -> bool:
    """Whether the objective falls along the ray, and nothing stops it."""
    ray = _unopposed(ray, program.lower, program.upper)
    for kept in (without_specks(ray), ray):
        rates = program.matrix @ kept
        opposed = rates - _unopposed(rates, program.constraint_lower, program.constraint_upper)
        if program.cost @ kept < 0 and (abs(opposed) <= _CANCELLED * (abs(program.matrix) @ abs(kept))).all():
            return True
    return False


def _unopposed(rates: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(np.isinf(np.where(rates > 0, upper, lower)), rates, 0)
