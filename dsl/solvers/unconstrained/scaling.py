"""This module finds diagonal scalings of the unknowns, for the methods whose path depends on their units."""

import numpy as np

from dsl.problems.interface import Problem, Vector
from dsl.solvers.unconstrained.bounded_point import BoundedPoint

_ROUNDS = 6
_SAMPLES = 6


def truncated_to_power_of_1000(sizes: Vector) -> Vector:
    """Returns each size rounded towards 1 to a power of 1000, so that ordinary units give the textbook's steps."""
    return np.asarray(1000.0 ** np.trunc(np.log10(sizes) / 3))


def diagonal_metric(here: BoundedPoint) -> Vector:
    """Returns the square of each unknown's unit, as the diagonal that turns a gradient into a step.

    A start of 1e-9 may tell of the unit, or only stand in for 0. It is believed if that makes the slopes more alike.
    """
    units, slopes = truncated_to_power_of_1000(here.sizes), abs(here.finite_gradient)
    sloping = slopes > 0
    if sloping.sum() > 1 and np.log(slopes[sloping]).std() < np.log((slopes * units)[sloping]).std():
        return np.ones_like(units)
    return np.asarray((units / units.max()) ** 2)


def equilibrating_metric(problem: Problem, x: Vector, metric: Vector) -> Vector:
    """Returns an improved diagonal `D²`, for which the rows of the scaled Hessian `DHD` have length about 1.

    This is Ruiz's iteration. A row's length is estimated from its products with random vectors.
    """
    generator, scales = np.random.default_rng(0), np.sqrt(metric)
    for _ in range(_ROUNDS):
        products = [problem.hessian_vector(x, scales * generator.normal(size=len(x))) for _ in range(_SAMPLES)]
        lengths = scales * np.sqrt(np.mean(np.square(products), axis=0))
        scales = scales / np.sqrt(np.where((lengths > 0) & (lengths < np.inf), lengths, 1))
    return np.asarray(scales**2)
