"""This module implements the preconditioned conjugate gradient method, truncated as in Newton-CG."""

import numpy as np

from dsl.linalg.dense import Reals
from dsl.linalg.sparse_cholesky import LinearMap

_MOST_ITERATIONS = 200


def conjugate_gradients(multiply: LinearMap, precondition: LinearMap, gradient: Reals, accuracy: float) -> Reals:
    """Solves `matrix·d = -gradient` to a relative residual of `accuracy`, from products with the matrix alone.

    At negative curvature it returns the step so far, or the first direction if there is none, so the result always
    leads downhill.
    """
    norm = float(np.linalg.norm(gradient))
    step, residual = np.zeros(len(gradient)), -gradient
    direction = precondition(residual)
    weight = residual @ direction
    for _ in range(_MOST_ITERATIONS):
        product = multiply(direction)
        if not (curvature := direction @ product) > 0:
            return step if step.any() else direction
        step, residual = step + weight / curvature * direction, residual - weight / curvature * product
        if np.linalg.norm(residual) <= accuracy * norm:
            break
        preconditioned = precondition(residual)
        weight, previous = residual @ preconditioned, weight
        direction = preconditioned + weight / previous * direction
    return step
