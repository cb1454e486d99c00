"""This module checks certificates that a scaled linear program is infeasible or unbounded.

Each sum is judged against its own terms, so no absolute tolerance can hide a small number that matters.
"""

import numpy as np
from scipy.sparse import csc_array

from dsl.problems.interface import Vector
from dsl.problems.linear import LinearProblem

_NEGLIGIBLE = 1e-12  # beside the largest entry of its vector
_CANCELLED = 1e-7  # a sum that is this small beside its terms counts as 0


def without_tiny_entries(vector: Vector) -> Vector:
    """Returns the vector with 0 for each entry that is tiny beside the largest.

    Those are mostly rounding errors. Some are needed, so a certificate is tried both with and without them.
    """
    return np.where(abs(vector) > _NEGLIGIBLE * abs(vector).max(initial=0), vector, 0)


def proves_infeasible(matrix: csc_array, lower: Vector, upper: Vector, weights: Vector) -> bool:
    """Returns whether the weighted sum of the equations `matrix·z = 0` stays below 0 in the bounds (Farkas's lemma)."""
    for kept in (without_tiny_entries(weights), weights):
        coefficients = kept @ matrix
        counts = abs(coefficients) > _CANCELLED * (abs(kept) @ abs(matrix))
        if coefficients[counts] @ np.where(coefficients > 0, upper, lower)[counts] < 0:
            return True
    return False


def proves_unbounded(program: LinearProblem, ray: Vector) -> bool:
    """Returns whether the objective falls along the ray, and no bound or constraint blocks it."""
    ray = _unblocked(ray, program.lower, program.upper)
    for kept in (without_tiny_entries(ray), ray):
        rates = program.matrix @ kept
        blocked = rates - _unblocked(rates, program.constraint_lower, program.constraint_upper)
        if program.cost @ kept < 0 and (abs(blocked) <= _CANCELLED * (abs(program.matrix) @ abs(kept))).all():
            return True
    return False


def _unblocked(rates: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(np.isinf(np.where(rates > 0, upper, lower)), rates, 0)
