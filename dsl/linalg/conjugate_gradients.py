"""Newton's equations, solved by products alone."""

import numpy as np

from dsl.linalg.dense import Reals
from dsl.linalg.sparse_cholesky import Solve

_MOST_ITERATIONS = 200


def conjugate_gradients(multiply: Solve, precondition: Solve, gradient: Reals, accuracy: float) -> Reals:
    """Solves `matrix·d = -gradient` to a relative residual, and stops at negative curvature."""
    norm = float(np.linalg.norm(gradient))
    step, residual = np.zeros(len(gradient)), -gradient
    search = precondition(residual)
    weight = residual @ search
    for _ in range(_MOST_ITERATIONS):
        product = multiply(search)
        if not (curvature := search @ product) > 0:
            return step if step.any() else search
        step, residual = step + weight / curvature * search, residual - weight / curvature * product
        if np.linalg.norm(residual) <= accuracy * norm:
            break
        scaled = precondition(residual)
        weight, previous = residual @ scaled, weight
        search = scaled + weight / previous * search
    return step
