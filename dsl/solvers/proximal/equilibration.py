"""Units in which all unknowns have about the same curvature, found without forming the Hessian."""

import numpy as np

from dsl.problems.interface import Problem, Vector

_ROUNDS = 6
_SAMPLES = 6


def equilibrating_metric(problem: Problem, x: Vector, metric: Vector) -> Vector:
    """An improved `D²`, for which the rows of `DHD` have length about 1.

    This is Ruiz's iteration. A row's length is estimated from its products with random vectors.
    """
    generator, scales = np.random.default_rng(0), np.sqrt(metric)
    for _ in range(_ROUNDS):
        products = [problem.hessian_vector(x, scales * generator.normal(size=len(x))) for _ in range(_SAMPLES)]
        lengths = scales * np.sqrt(np.mean(np.square(products), axis=0))
        scales = scales / np.sqrt(np.where((lengths > 0) & (lengths < np.inf), lengths, 1))
    return np.asarray(scales**2)
